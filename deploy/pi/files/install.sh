#!/bin/sh
# Install or upgrade IRS Lab from this folder. It needs no network and no compiler.
#
#   sudo ./install.sh
#
# What is in /etc/irs-lab (configuration, keys, models) is never replaced.
#
#   PYTHON=PATH    the interpreter to use, instead of the system's
#   DESTDIR=DIR    rehearse: put everything, the user account too, under DIR, and start nothing

set -eu
umask 022

fail() {
    status=$1
    shift
    printf 'error: %s\n' "$*" >&2
    exit "$status"
}

[ $# -eq 0 ] || fail 2 "install.sh takes no arguments. Run it as: sudo ./install.sh"

root=${DESTDIR:+$(realpath -m -- "$DESTDIR")}
python=${PYTHON:-/usr/bin/python3}
here=$(dirname -- "$(realpath -- "$0")")
opt=$root/opt/irs-lab
etc=$root/etc/irs-lab

check_system() {
    [ -n "$root" ] || [ "$(id -u)" -eq 0 ] || fail 2 "installing needs root. Run: sudo $0"
    wanted="Python $(cat "$here/python-version") on 64-bit aarch64"
    found=$("$python" -I -c 'import platform, sys
bits = 64 if sys.maxsize > 2**32 else 32
print("Python %d.%d on %d-bit %s" % (*sys.version_info[:2], bits, platform.machine()))') ||
        fail 2 "cannot run $python. Install python3, or name another with PYTHON=PATH."
    [ "$found" = "$wanted" ] || fail 2 "this archive is for $wanted, but $python is $found.
Build one that fits: \`make pi\` for Trixie, or \`make pi PI_PYTHON=3.11\` for Bookworm.
Or use pip, as README.md describes."
    (cd "$here" && sha256sum --check --quiet SHA256SUMS >&2) ||
        fail 2 "the files named above are damaged. Copy and unpack the archive again."
}

# By the list, because unpacking over an older archive leaves that one's wheels in the folder.
install_wheels() (
    cd "$here" && grep -o 'wheels/.*' SHA256SUMS | xargs \
        "$release/bin/python" -I "$(grep -o 'wheels/pip-.*' SHA256SUMS)/pip" install --quiet \
        --no-index --no-deps --no-cache-dir --disable-pip-version-check --root-user-action=ignore
)

# Each release has an environment of its own, and `current` moves only once the new one works.
# So an upgrade that fails, or loses power, leaves the old one in service.
install_program() {
    mkdir -p "$opt"
    release=$(mktemp -d "$opt/release.XXXXXX")
    trap 'rm -rf "$release"' EXIT
    trap 'exit 1' HUP INT TERM
    chmod 755 "$release"
    { "$python" -I -m venv --without-pip "$release" && install_wheels &&
        "$release/bin/irs" doctor; } ||
        fail 1 "the new release does not work here, as it says above. Nothing was changed."
    sync -f "$release"
    trap - EXIT
    ln -sfn "${release##*/}" "$opt/next"
    mv -T "$opt/next" "$opt/current"
    mkdir -p "$root/usr/local/bin"
    ln -sfn ../../../opt/irs-lab/current/bin/irs "$root/usr/local/bin/irs"
}

install_system_files() {
    install -D -m 644 "$here/irs-controller.service" -t "$root/etc/systemd/system"
    install -D -m 644 "$here/99-irs-lab.rules" -t "$root/etc/udev/rules.d"
    install -D -m 644 "$here/sysusers.conf" "$root/etc/sysusers.d/irs-lab.conf"
    systemd-sysusers --root="${root:-/}" irs-lab.conf
    install -m 644 "$here/README.md" "$here/controller.toml" -t "$release"
    install -D -m 644 "$here"/models/* -t "$release/models"
}

install_unless_there() {
    if [ -e "$2" ] || [ -L "$2" ]; then
        echo "Kept $2"
    else
        install -D -m 644 "$1" "$2"
    fi
}

install_settings() {
    install_unless_there "$here/controller.toml" "$etc/controller.toml"
    mkdir -p "$etc/keys" "$etc/allowed"
    if [ ! -e "$etc/keys/controller.key_secret" ] && [ ! -e "$etc/keys/controller.key" ]; then
        "$release/bin/irs" keygen controller --out "$etc/keys" >/dev/null
        if [ "$(id -u)" -eq 0 ]; then
            account=$(grep '^irs-lab:' "$root/etc/passwd" | cut -d: -f3,4)
            chown "$account" "$etc/keys/controller.key_secret"
        fi
    fi
}

tell_running_system() {
    systemctl daemon-reload
    udevadm control --reload
    udevadm trigger --subsystem-match=tty --subsystem-match=usb-serial
    systemctl try-restart irs-controller.service
}

remove_old_releases() {
    for old in "$opt"/release.*; do
        [ "$old" = "$release" ] || rm -rf "$old"
    done
}

check_system
echo "Installing in $opt ..."
install_program
install_system_files
install_settings
if [ -z "$root" ] && [ -d /run/systemd/system ]; then
    tell_running_system
fi
remove_old_releases

cat <<NEXT

IRS Lab is installed. If this is the first time:
  1. Name your board in $etc/controller.toml. \`irs boards\` lists the ports.
  2. sudo -u irs-lab irs doctor --config $etc/controller.toml
  3. sudo systemctl enable --now irs-controller
NEXT
