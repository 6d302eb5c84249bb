// What lies under the users and their requests. It is drawn again only when it changes.
const ground = {
  blank(canvas) {
    canvas.width = this.width * this.sharpness;
    canvas.height = this.height * this.sharpness;
    const pen = canvas.getContext("2d");
    pen.scale(this.sharpness, this.sharpness);
    pen.fillStyle = "white";
    pen.fillRect(0, 0, this.width, this.height);
    return pen;
  },
  // Tiles, the backdrop file and the tracks. They are the same for both policies.
  drawBase() {
    const {features, tracks} = this.backdrop, tiled = this.tiles && this.shows.tiles;
    this.based = Boolean(tiled || features || (tracks && this.shows.tracks));
    if (!this.based) return;
    const pen = this.blank(this.base);
    if (tiled) this.drawTiles(pen);
    if (features) {
      const rings = this.polyline(this.rows(features.rings, 2)), lines = this.polyline(this.rows(features.lines, 2));
      Object.assign(pen, {fillStyle: "#00000012", strokeStyle: "#a9adb3", lineWidth: 0.7});
      pen.fill(rings);
      pen.stroke(rings);
      pen.stroke(lines);
      pen.fillStyle = "#a9adb3";
      for (const [x, y] of this.rows(features.points, 2)) pen.fillRect(...this.at(x, y).map(n => n - 1), 2, 2);
    }
    if (tracks && this.shows.tracks) {
      const legs = this.rows(tracks, 4);
      this.strokes(pen, legs, "#8a6d3b", 1, Math.max(0.05, Math.min(0.5, 250 / (legs.length + 1))));
    }
  },
  hatching(pen) {
    const cell = Object.assign(document.createElement("canvas"), {width: 6, height: 6}), ink = cell.getContext("2d");
    ink.fillStyle = "#f3ecdd";
    ink.fillRect(0, 0, 6, 6);
    ink.fillStyle = "#b9a98c";
    for (let i = 0; i < 6; i++) ink.fillRect(i, 5 - i, 1, 1);
    return pen.createPattern(cell, "repeat");
  },
  drawGround(side) {
    const {size, colours, wraps, opacity, neighbours} = this.backdrop, layer = this.layers[side] || {};
    const pen = this.blank(this.grounds[side]), outline = new Path2D(), picture = this.pictures[side];
    const column = packed => packed === undefined ? null : this.rows(packed, 1).map(row => row[0]);
    const shares = column(layer.shares), storage = column(this.frames[side].storage || undefined);
    for (const ring of this.backdrop.outline) this.polyline(this.rows(ring, 2), outline);
    pen.fillStyle = layer.blank ? layer.fill || this.hatching(pen) : "#f6f7f9";
    pen.fill(outline, "evenodd");
    pen.save();
    if (wraps || layer.image) pen.clip(outline, "evenodd");
    if (layer.image) {
      if (picture) pen.drawImage(picture, ...this.at(0, size[1]), size[0] * this.scale, size[1] * this.scale);
    } else {
      // With neighbours, a station with no cache still serves its users.
      const weights = shares ? shares.map(share => 2 * share) : storage && neighbours === null && storage.map(Math.sign);
      pen.fillStyle = colours.coverage;
      (weights ? this.stations : this.rows(this.backdrop.discs, 3)).forEach(([x, y, range], i) => {
        pen.globalAlpha = opacity * (weights ? weights[i] || 0 : 1);
        pen.beginPath();
        pen.arc(...this.at(x, y), range * this.scale, 0, 2 * Math.PI);
        pen.fill();
      });
    }
    pen.restore();
    if (this.based) {
      pen.globalCompositeOperation = "multiply";
      pen.drawImage(this.base, 0, 0, this.width, this.height);
      pen.globalCompositeOperation = "source-over";
    }
    pen.strokeStyle = colours.grey;
    pen.stroke(outline);
    this.drawStations(pen, shares, storage);
  },
  drawStations(pen, shares, storage) {
    const radius = Math.max(1.8, Math.min(6.5, this.spacing(this.stations.length) / 7));
    const kind = (row, i) => storage && !storage[i] ? "bare" : (shares ? shares[i] > 0 : !row[3]) ? "station" : "idle";
    for (const name of ["bare", "idle", "station"]) {
      this.stations.forEach((row, i) => {
        if (kind(row, i) !== name) return;
        const larger = storage ? 0.6 + Math.sqrt(storage[i]) : 1;
        this.marks(pen, name, [this.at(row[0], row[1])], radius * larger);
      });
    }
  },
};
