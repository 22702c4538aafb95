// The boards: their tiles in place, which are away, and what is only assumed.

import { byId, counted, html, say, sayOrHide } from "./dom.js";
import { Tile } from "./tile.js";

const BLANKING = " Setting any cell sends state 0 to its others.";

function describe({ rows, columns, phases_deg, measured, group, rotation_deg, beams, has_cells }) {
  if (!has_cells) return beams;
  return [
    beams,
    `${rows} × ${columns} cells`,
    `${phases_deg.length} ${measured ? "measured" : "ideal"} states`,
    String(group) !== "1,1" && `groups of ${group.join(" × ")}`,
    rotation_deg && `turned ${rotation_deg}°`,
  ].filter(Boolean).join(" · ");
}

const aspectOf = (board) => (board.columns * board.pitch_m[0]) / (board.rows * board.pitch_m[1]);

function place(board, tiles) {
  const [rows, columns] = board.tile_shape;
  const grid = html("div", {
    class: rows === board.rows ? "tiles one-row" : "tiles",
    "--across": board.columns / columns,
  });
  for (let top = 0; top < board.rows; top += rows) {
    for (let left = 0; left < board.columns; left += columns) {
      tiles.push(new Tile(tiles.length, board, top, left));
      grid.append(tiles.at(-1).element);
    }
  }
  const heading = html("h3", {}, board.name, html("span", {}, describe(board)));
  return html("div", { class: "board", "--aspect": aspectOf(board) }, heading, grid);
}

export function boardsPanel({ boards, all_readable }) {
  const tiles = [];
  byId("boards").append(...boards.map((board, number) => place({ ...board, number }, tiles)));
  const aspects = new Set(boards.map(aspectOf));
  if (boards.length > 2 && aspects.size === 1) {
    byId("boards").classList.add("alike");
    byId("boards").style.setProperty("--aspect", aspectOf(boards[0]));
  }
  const cells = boards.reduce((sum, board) => sum + board.has_cells * board.rows * board.columns, 0);
  const sizes = [counted(boards.length, "board"), counted(tiles.length, "tile"), cells && counted(cells, "cell")];
  say(byId("summary"), sizes.filter(Boolean).join(" · "));

  byId("assumed").hidden = all_readable;

  function show(state) {
    state.tiles.forEach((report, number) => tiles[number].show(report));
    const lines = (statuses, line) => {
      const all = state.tiles.map(
        (report, number) => statuses.includes(report.status) && line(tiles[number].board.name, report, tiles[number].board),
      );
      return [...new Set(all.filter(Boolean))];
    };
    const alarms = state.controller?.error
      ? [`✕ The controller is away, so nothing is known of its boards: ${state.controller.error}`]
      : [
          ...lines(["unreachable"], (name, { detail }) => `✕ ${name} is away, and gets its table when it returns: ${detail}`),
          ...lines(["mismatch"], (_, { detail }) => `≠ Mismatch in the crossed cells: ${detail}`),
        ];
    sayOrHide(byId("away"), alarms.join("\n"));
    const assumptions = [
      ...lines(["sent", "acknowledged"], (name) => `${name} cannot be read. It is assumed to hold what it was sent.`),
      ...lines(["unknown"], (name, _, { beams }) => `What ${name} holds is not known.${beams ? "" : BLANKING}`),
    ];
    say(byId("assumed"), assumptions.join("\n"));
  }
  return { tiles, show };
}
