// One tile: its cells, its user, and what its board has proved.

import { seriesColour, stateColour } from "./colours.js";
import { html, say } from "./dom.js";

const STATUSES = {
  confirmed: ["✓ confirmed", "The board gave this table back."],
  acknowledged: ["~ acknowledged", "The board said yes. It cannot show its table."],
  sent: ["→ sent", "The bytes left. No answer shows that the board took them."],
  mismatch: ["≠ mismatch", "The board holds another table than it was given."],
  unreachable: ["✕ unreachable", "The board is away."],
  unknown: ["? unknown", "The board cannot be read, and nothing was sent to it yet."],
};
const SIGNS = { stuck: "S", inverted: "I", unsure: "?" };
const COVERS = { unreachable: "AWAY", unknown: "not known" };

const FAULT = "#d11a2a";

// A badge that leaves the cell's own colour to be seen around it.
function sign(pen, [x, y, width, height], letter, colour) {
  const size = 0.75 * Math.min(width, height);
  const middle = [x + width / 2, y + height / 2];
  pen.fillStyle = colour;
  pen.fillRect(middle[0] - size / 2, middle[1] - size / 2, size, size);
  Object.assign(pen, { fillStyle: "#fff", font: `bold ${size}px sans-serif`, textAlign: "center", textBaseline: "middle" });
  pen.fillText(letter, middle[0], middle[1] + size / 12);
}

export class Tile {
  states = null;
  wanted = null;
  marks = [];
  cursor = null;

  // `top` and `left` are the tile's first row and column on its board.
  constructor(number, board, top, left) {
    Object.assign(this, { number, board, top, left });
    [this.rows, this.columns] = board.tile_shape;
    this.canvas = html("canvas", {
      tabindex: board.beams ? -1 : 0,
      role: board.beams ? "img" : "application",
      "aria-label": `The cells of tile ${number}.${board.beams ? "" : " Arrows move, and Space sets a cell."}`,
    });
    this.cover = html("span");
    this.user = html("span", { class: "user" });
    this.status = html("span", { class: "status" });
    const [pitchX, pitchY] = board.pitch_m;
    // A single row of cells must stay tall enough to hit.
    const aspect = Math.min((this.columns * pitchX) / (this.rows * pitchY), 16);
    this.element = html(
      "figure",
      { class: board.has_cells ? "tile" : "tile no-cells", "--tile-aspect": aspect },
      html("figcaption", {}, html("span", {}, `tile ${number}`), this.user),
      html("div", { class: "cells" }, this.canvas, html("div", { class: "cover" }, this.cover)),
      this.status,
    );
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  show({ status, states, wanted, detail, user, beam }) {
    const [words, meaning] = STATUSES[status] ?? [status, ""];
    this.element.dataset.status = status;
    this.status.title = detail || meaning;
    say(this.status, beam && this.board.has_cells ? `${words} · ${beam}` : words);
    say(this.cover, COVERS[status] ?? beam ?? "");
    say(this.user, user === null ? "" : user < 0 ? "shared" : `user ${user}`);
    this.user.style.setProperty("--colour", user < 0 ? "var(--quiet)" : seriesColour(user));
    if (String(states) === String(this.states) && String(wanted) === String(this.wanted)) return;
    Object.assign(this, { states, wanted });
    this.draw();
  }

  // Takes this tile's share of a diagnosis: for each verdict, a list of [board, row, column].
  mark(found) {
    this.marks = Object.entries(found ?? {})
      .flatMap(([verdict, cells]) => cells.map(([board, row, column]) => [verdict, board, row - this.top, column - this.left]))
      .filter(([, board, row, column]) => board === this.board.number && row >= 0 && row < this.rows && column >= 0 && column < this.columns)
      .map(([verdict, , ...cell]) => ({ verdict, cell }));
    this.draw();
  }

  wantedAt(cell) {
    return this.wanted?.[cell[0] * this.columns + cell[1]] ?? this.stateAt(cell);
  }

  stateAt([row, column]) {
    return this.states?.[row * this.columns + column] ?? null;
  }

  // The first cell of the group at a point of the window.
  cellAt(x, y) {
    const box = this.canvas.getBoundingClientRect();
    const at = [((y - box.top) / box.height) * this.rows, ((x - box.left) / box.width) * this.columns];
    if (!(at[0] >= 0 && at[0] < this.rows && at[1] >= 0 && at[1] < this.columns)) return null;
    return at.map((place, axis) => Math.floor(place / this.board.group[axis]) * this.board.group[axis]);
  }

  draw() {
    const { canvas, rows, columns, board } = this;
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    if (!board.has_cells) return;
    const pen = canvas.getContext("2d");
    const x = (column) => Math.round((column * canvas.width) / columns);
    const y = (row) => Math.round((row * canvas.height) / rows);
    const gap = Math.min(x(1), y(1)) >= 6 * devicePixelRatio ? Math.round(devicePixelRatio) : 0;
    const [down, across] = board.group;
    const box = (row, column, high, wide) => [
      x(column),
      y(row),
      x(column + wide) - x(column) - ((column + wide) % across ? 0 : gap),
      y(row + high) - y(row) - ((row + high) % down ? 0 : gap),
    ];
    const colours = board.phases_deg.map((_, state, all) => stateColour(state, all.length));
    for (let row = 0; row < rows; row++) {
      for (let column = 0; column < columns; column++) {
        pen.fillStyle = colours[this.stateAt([row, column])] ?? "#8883";
        pen.fillRect(...box(row, column, 1, 1));
        const isWrong = this.states && this.wantedAt([row, column]) !== this.stateAt([row, column]);
        if (isWrong) sign(pen, box(row, column, 1, 1), "✕", FAULT);
      }
    }
    for (const { verdict, cell } of this.marks) {
      sign(pen, box(...cell, 1, 1), SIGNS[verdict], verdict === "unsure" ? "#777" : FAULT);
    }
    if (!this.cursor) return;
    for (const [colour, width] of [["#000", 4], ["#fff", 2]]) {
      Object.assign(pen, { strokeStyle: colour, lineWidth: width * devicePixelRatio });
      pen.strokeRect(...box(...this.cursor, down, across));
    }
  }
}
