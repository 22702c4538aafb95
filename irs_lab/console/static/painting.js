// Setting cells by mouse, finger and keyboard. A cell changes on the page once its board has it.

import { brush } from "./brush.js";
import { byId, fixed, say } from "./dom.js";
import { act, oneAtATime, post } from "./server.js";

const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const HINT = "Click or drag, use the arrows and Space, or drop a table file here.";
const STRIDE_PX = 2;

export function painting(all) {
  const tiles = all.filter((tile) => !tile.board.beams);
  byId("fill").hidden = tiles.length < all.length;
  if (!tiles.length) {
    byId("boards").classList.add("locked");
    byId("brush").parentElement.hidden = true;
    say(byId("readout"), "Steer to the nearest stored beam, or choose one from the list.");
    return () => {};
  }
  const chosen = brush(Math.max(...tiles.map((tile) => tile.board.phases_deg.length)));
  const waiting = [];
  const send = oneAtATime(() => act(() => post("/page/cells", { cells: waiting.splice(0) })));
  let locked = true;
  let stroke = null;
  let pointed = null;

  const stateFor = (tile, cell) => chosen() ?? ((tile.stateAt(cell) ?? 0) + 1) % tile.board.phases_deg.length;

  function set(tile, [row, column], state) {
    if (locked) return;
    waiting.push({ board: tile.board.number, row: tile.top + row, column: tile.left + column, state });
  }

  function tell() {
    if (!pointed) return say(byId("readout"), locked ? "Point at a cell to see its state." : HINT);
    const { tile, cell } = pointed;
    const state = tile.stateAt(cell);
    const holds = state === null ? "not known" : `state ${state}, ${fixed(tile.board.phases_deg[state], 0)}°`;
    const where = `row ${tile.top + cell[0]}, column ${tile.left + cell[1]}`;
    say(byId("readout"), `Board ${tile.board.number}, ${where}: ${holds}`);
  }

  // A quick hand skips cells between two events, so the whole way is walked.
  function strokeTo(x, y) {
    const steps = Math.ceil(Math.hypot(x - stroke.x, y - stroke.y) / STRIDE_PX) || 1;
    for (let step = 0; step <= steps; step++) {
      const part = step / steps;
      for (const tile of tiles) {
        const cell = tile.cellAt(stroke.x + part * (x - stroke.x), stroke.y + part * (y - stroke.y));
        if (!cell || stroke.seen.has(`${tile.number},${cell}`)) continue;
        stroke.seen.add(`${tile.number},${cell}`);
        set(tile, cell, (stroke.state ??= stateFor(tile, cell)));
      }
    }
    Object.assign(stroke, { x, y });
    if (waiting.length) send();
  }

  function byPointer(tile) {
    const { canvas } = tile;
    canvas.onpointerdown = ({ button, pointerId, clientX: x, clientY: y }) => {
      if (button !== 0) return;
      canvas.setPointerCapture(pointerId);
      stroke = { x, y, seen: new Set() };
    };
    canvas.onpointermove = ({ pointerType, clientX: x, clientY: y }) => {
      // A finger that starts upwards or downwards is scrolling.
      const mayScroll = pointerType === "touch" && stroke?.seen.size === 0 && Math.abs(x - stroke.x) < 12;
      if (stroke && !mayScroll) strokeTo(x, y);
      const cell = tile.cellAt(x, y);
      if (cell) pointed = { tile, cell };
      tell();
    };
    canvas.onpointerleave = () => (pointed = null);
    canvas.onpointerup = ({ clientX: x, clientY: y }) => stroke && strokeTo(x, y);
    canvas.onlostpointercapture = () => (stroke = null);
  }

  function byKeyboard(tile) {
    let cell = [0, 0];
    const point = (cursor) => {
      tile.cursor = cursor;
      tile.draw();
      pointed = cursor && { tile, cell };
      tell();
    };
    tile.canvas.onfocus = () => tile.canvas.matches(":focus-visible") && point(cell);
    tile.canvas.onblur = () => point(null);
    tile.canvas.onkeydown = (event) => {
      if (event.key in ARROWS) {
        const moved = cell.map((at, axis) => at + ARROWS[event.key][axis] * tile.board.group[axis]);
        if (moved.every((at, axis) => at >= 0 && at < tile.board.tile_shape[axis])) cell = moved;
      } else if (event.key === " " || event.key === "Enter") {
        set(tile, cell, stateFor(tile, cell));
        if (waiting.length) send();
      } else return;
      event.preventDefault();
      point(cell);
    };
  }

  tiles.forEach(byPointer);
  tiles.forEach(byKeyboard);
  const fill = byId("fill");
  const nameFill = () => say(fill, `Fill all with ${chosen() ?? 0}`);
  byId("brush").oninput = nameFill;
  nameFill();
  fill.onclick = () => act(() => post("/page/fill", { state: chosen() ?? 0 }));

  return (state) => {
    locked = state.locked;
    byId("boards").classList.toggle("locked", locked);
    tell();
  };
}
