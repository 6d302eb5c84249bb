// Web Mercator tiles, bent onto the layout's plane. Nothing else asks for one.
const tiling = {
  mapped({centre, scale, terms}, x, y) {
    const u = (x - centre[0]) / scale, v = (y - centre[1]) / scale;
    return [2, 3].map(k => terms.reduce((sum, term) => sum + term[k] * u ** term[0] * v ** term[1], 0));
  },
  // The zoom, column and row of each tile in view.
  tilesInView() {
    const {middle, half, to_world} = this.tiles, shares = [0, 0.5, 1], mostZoom = 19, mostTiles = 64;
    const near = (value, axis) => Math.max(middle[axis] - half, Math.min(middle[axis] + half, value));
    const edge = shares.flatMap(a => shares.map(b => this.mapped(
      to_world, near((a * this.width - this.left) / this.scale, 0), near((this.bottom - b * this.height) / this.scale, 1))));
    const [from, to] = [0, 1].map(metres => this.mapped(to_world, middle[0] + metres, middle[1]));
    const worldPixels = this.scale / Math.hypot(to[0] - from[0], to[1] - from[1]);
    const z = Math.max(0, Math.min(mostZoom, Math.round(Math.log2(worldPixels / 256)))), found = [];
    const [xs, ys] = [0, 1].map(axis => edge.map(point => Math.floor(point[axis] * 2 ** z)));
    for (let y = Math.min(...ys); y <= Math.max(...ys); y++) {
      for (let x = Math.min(...xs); x <= Math.max(...xs); x++) found.push([z, x, y]);
    }
    return found.slice(0, mostTiles * Math.ceil(this.width * this.height / 5e5));
  },
  urlOf([z, x, y]) {
    const fields = {z, x: (x % 2 ** z + 2 ** z) % 2 ** z, y};
    return this.tiles.url.replace(/\{([zxy])\}/g, (_, name) => fields[name]);
  },
  fetchTiles() {
    if (!this.tiles || !this.shows.tiles) return;
    const wanted = this.tilesInView().map(this.urlOf);
    if (this.images.size > 400) this.images = new Map([...this.images].filter(([url]) => wanted.includes(url)));
    for (const url of wanted.filter(url => !this.images.has(url))) {
      const image = new Image();
      image.onload = image.onerror = () => this.redraw("view");
      this.images.set(url, Object.assign(image, {src: url}));
    }
  },
  drawTiles(pen) {
    const wanted = this.tilesInView().map(tile => [tile, this.images.get(this.urlOf(tile))]);
    this.tilesFailed = wanted.some(([, image]) => image && image.complete && !image.naturalWidth);
    clearTimeout(this.fetching);  // so that a zoom asks for no level that it only passes
    if (wanted.some(([, image]) => !image)) this.fetching = setTimeout(this.fetchTiles, 150);
    for (const [[z, x, y], image] of wanted) {
      if (!image || !image.naturalWidth) continue;
      const parts = z < 11 ? 4 : 1, pixels = image.naturalWidth / parts;
      const corner = (i, j) => this.at(...this.mapped(this.tiles.to_metres, (x + i / parts) / 2 ** z, (y + j / parts) / 2 ** z));
      for (let part = 0; part < parts * parts; part++) {
        const i = part % parts, j = Math.floor(part / parts), [a, b, c] = [corner(i, j), corner(i + 1, j), corner(i, j + 1)];
        const overlap = 0.6 / Math.hypot(b[0] - a[0], b[1] - a[1]);
        pen.save();
        pen.transform(b[0] - a[0], b[1] - a[1], c[0] - a[0], c[1] - a[1], ...a);
        pen.drawImage(image, i * pixels, j * pixels, pixels, pixels, 0, 0, 1 + overlap, 1 + overlap);
        pen.restore();
      }
    }
    pen.fillStyle = "#ffffff60";  // paler, so that the marks stand out
    pen.fillRect(0, 0, this.width, this.height);
  },
};
