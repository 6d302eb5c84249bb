// Shapes and arrays, for every part of the map.
const marks = {
  rows(packed, width) {
    const text = atob(packed), bytes = new Uint8Array(text.length), rows = [];
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const values = new Float32Array(bytes.buffer);
    for (let i = 0; i < values.length; i += width) rows.push(values.subarray(i, i + width));
    return rows;
  },
  at(x, y) {
    return [this.left + x * this.scale, this.bottom - y * this.scale];
  },
  spacing(count) {
    return this.scale * Math.sqrt(this.backdrop.size[0] * this.backdrop.size[1] / (count + 1));
  },
  strokes(pen, lines, colour, width, opacity, dashes = []) {
    Object.assign(pen, {strokeStyle: colour, lineWidth: width, globalAlpha: opacity});
    pen.setLineDash(dashes);
    for (const [x, y, toX, toY] of lines) {
      pen.beginPath();
      pen.moveTo(...this.at(x, y));
      pen.lineTo(...this.at(toX, toY));
      pen.stroke();
    }
    pen.setLineDash([]);
    pen.globalAlpha = 1;
  },
  // A row of NaN lifts the pen.
  polyline(rows, path = new Path2D()) {
    rows.forEach(([x, y], i) => isNaN(x) || path[i && !isNaN(rows[i - 1][0]) ? "lineTo" : "moveTo"](...this.at(x, y)));
    return path;
  },
  ring(pen, [x, y], radius, colour, width, share = 1) {
    Object.assign(pen, {strokeStyle: colour, lineWidth: width});
    pen.beginPath();
    pen.arc(x, y, radius, -Math.PI / 2, (2 * share - 0.5) * Math.PI);
    pen.stroke();
  },
  corners(name) {
    const around = (radii, turn) => radii.map((radius, i) => {
      const angle = 2 * Math.PI * (i / radii.length + turn);
      return [radius * Math.sin(angle), -radius * Math.cos(angle)];
    });
    if (name === "macro") return around(Array(5).fill([1, 0.45]).flat(), 0);
    if (name === "partial") return around([1.35, 1.35, 1.35, 1.35], 1 / 8);
    if (name === "miss") return around(Array(4).fill([0.6, 1.45, 1.45]).flat(), 0);
    return ["station", "idle", "bare"].includes(name) ? around([1.15, 1.15, 1.15], 0) : null;
  },
  marks(pen, name, points, radius) {
    const {colours} = this.backdrop, corners = this.corners(name), bare = name === "bare";
    const colour = {user: "#6b7480", idle: "#b4bac2", bare: "white", macro: colours.ink}[name] || colours[name];
    Object.assign(pen, {fillStyle: colour, strokeStyle: bare ? "#6b7480" : "white", lineWidth: 1.6, lineJoin: "round"});
    radius = Math.max(radius, bare ? 1.5 : 0.8);
    for (const [x, y] of points) {
      if (radius < 1.5) {
        pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
        continue;
      }
      pen.beginPath();
      if (corners) corners.forEach(([dx, dy]) => pen.lineTo(x + radius * dx, y + radius * dy));
      else pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.closePath();
      if (radius > 2.5 || bare) pen.stroke();
      pen.fill();
    }
  },
};
