def backwards(channels):
    return list(range(channels.tiles))[::-1]
