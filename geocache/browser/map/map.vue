<template>
  <div class="gc-panel gc-map" @pointerdown.stop @mousedown.stop @touchstart.stop>
    <div class="gc-layers">
      <button v-for="(label, name) in choice.layers" :key="name" :aria-pressed="String(name === choice.layer)"
              @click="choose({layer: name})">{{ label }}</button>
      <input v-if="choice.layer === 'file'" aria-label="File" type="number" min="0"
             :placeholder="choice.file" @change="choose({file: Number($event.target.value)})">
      <div class="gc-switches">
        <label v-if="backdrop.tracks"><input type="checkbox" v-model="shows.tracks">Tracks</label>
        <label v-if="backdrop.deadline"><input type="checkbox" v-model="shows.download">Follow a download</label>
        <label v-if="tiles"><input type="checkbox" v-model="shows.tiles">Map tiles</label>
      </div>
    </div>
    <div class="gc-panes" :class="{'gc-stacked': stacked}" ref="panes">
      <div class="gc-pane" v-for="(frame, side) in frames" :key="side">
        <div class="gc-canvas">
          <canvas role="img" :aria-label="'Map of the network under ' + frame.policy" @wheel.prevent="zoomAt"
                  @pointerdown="press" @pointermove="drag" @pointerup="lift($event, side)" @dblclick="showAll"></canvas>
          <div class="gc-title" v-if="frames.length > 1">
            <b :class="'gc-series-' + side">{{ frame.policy }}</b>
            hit {{ frame.counts.hit }}, partial {{ frame.counts.partial }}, miss {{ frame.counts.miss }}
          </div>
          <div class="gc-scale" :style="{width: ruler.pixels + 'px'}">{{ ruler.text }}</div>
          <div class="gc-credit" data-name="credit" v-if="tiles && shows.tiles">{{ tilesFailed ? "Some tiles did not load. " : "" }}{{ tiles.attribution }}</div>
          <div class="gc-hint" v-if="frame.step === 0 && frames.length === 1">Press ▶ to play. Click a station to see its cache; scroll to zoom.</div>
        </div>
        <div class="gc-download" data-name="download" v-if="backdrop.deadline && shows.download" :data-done="bars[side] && bars[side].done">
          <div class="gc-bar"><i v-for="part in bars[side] ? bars[side].parts : []" :style="{width: 100 * part.share + '%', background: part.colour}"></i></div>
          <p>{{ bars[side] ? bars[side].text : "No download has begun." }}</p>
        </div>
      </div>
    </div>
    <div class="gc-legend" data-name="layer" v-if="layers[0].caption">
      <span v-for="caption in captions">{{ caption }}</span>
      <span v-if="layers[0].ramp">{{ layers[0].ends[0] }} <i class="gc-ramp" :style="{background: `linear-gradient(to right, ${layers[0].ramp})`}"></i> {{ layers[0].ends[1] }}</span>
      <span v-if="layers[0].blank"><i class="gc-hatch" :style="{background: layers[0].fill}"></i>{{ layers[0].blank }}</span>
    </div>
    <div class="gc-legend">
      <span v-for="(count, name) in frames[0].counts" :key="name">
        <canvas :ref="name" width="32" height="32"></canvas>{{ name }} <b v-if="frames.length === 1" :data-count="name">{{ count }}</b>
      </span>
      <span v-if="frames[0].drawn < Object.values(frames[0].counts).reduce((a, b) => a + b)">(last {{ frames[0].drawn }} drawn)</span>
      <span v-for="name in ['user', 'station', 'macro']" :key="name">
        <canvas :ref="name" width="32" height="32"></canvas>{{ name }}{{ name === "station" && storage ? ", by storage" : "" }}
      </span>
      <span v-show="storage"><canvas ref="bare" width="32" height="32"></canvas>no cache</span>
      <span v-show="backdrop.guards || choice.layer === 'file'">
        <canvas ref="idle" width="32" height="32"></canvas>{{ choice.layer === "file" ? "without the file" : "guard" }}
      </span>
      <span v-if="backdrop.neighbours !== null"><i class="gc-relay"></i>from a neighbour</span>
    </div>
  </div>
</template>

<script>
module.exports = {
  data: () => ({
    shows: {tracks: true, download: true, tiles: true},
    stacked: false, ruler: {}, bars: [], tilesFailed: false,
  }),
  computed: {
    storage() { return this.frames.map(frame => frame.storage).join(""); },
    captions() {
      const all = this.layers.map(layer => layer.caption), alike = all.every(caption => caption === all[0]);
      return alike ? [all[0]] : all.map((caption, side) => `${(this.frames[side] || {}).policy}: ${caption}`);
    },
  },
  created() {
    // Not in `data`, where Vue would watch every number.
    const canvas = () => document.createElement("canvas");
    Object.assign(this, {view: {zoom: 1, x: 0, y: 0}, base: canvas(), grounds: [canvas(), canvas()]});
    Object.assign(this, {pictures: [], images: new Map(), stale: new Set(["view"])});
  },
  mounted() {
    this.observer = new ResizeObserver(() => this.redraw("view"));
    this.observer.observe(this.$refs.panes);
    for (const name of ["hit", "partial", "miss", "user", "station", "idle", "bare", "macro"]) {
      const pen = [this.$refs[name]].flat()[0].getContext("2d");
      pen.scale(2, 2);
      this.marks(pen, name, [[8, 8.5]], {user: 2.2, macro: 7.5, station: 5.5, idle: 5.5}[name] || 4.2);
    }
    this.showLayers();
  },
  beforeDestroy() {
    this.observer.disconnect();
    cancelAnimationFrame(this.scheduled);
    [this.fetching, this.ticking].forEach(clearTimeout);
  },
  watch: {
    "backdrop.margin"() { this.showAll(); },
    "frames.length"() { this.showAll(); },
    backdrop() { this.redraw("view"); },
    tiles() { this.redraw("view"); },
    shows: {deep: true, handler() { this.redraw("view"); }},
    layers() { this.showLayers(); },
    storage() { this.redraw("ground"); },
    frames() { this.redraw(); },
    download() { this.redraw(); },
    choice() { this.redraw(); },
  },
  methods: {
    ...marks, ...ground, ...tiling, ...downloading,
    showLayers() {
      this.layers.forEach((layer, side) => {
        if (!layer.image) {
          this.pictures[side] = null;
          return this.redraw("ground");
        }
        const picture = Object.assign(new Image(), {src: layer.image});
        picture.onload = () => {
          this.pictures[side] = picture;
          this.redraw("ground");
        };
      });
    },
    // `stale` is "ground" or "view" if more has changed than the users and their requests.
    redraw(stale) {
      this.stale.add(stale);
      this.scheduled = this.scheduled || requestAnimationFrame(() => {
        this.scheduled = 0;
        this.draw();
      });
    },
    draw() {
      const canvases = this.$el.querySelectorAll(".gc-canvas canvas"), [first] = canvases;
      if (!first || !first.clientWidth || !first.clientHeight) return;
      if (canvases.length !== this.frames.length) return this.redraw();
      if (first.clientWidth !== this.width || first.clientHeight !== this.height) this.stale.add("view");
      if (this.stale.has("view")) this.layOut(canvases);
      if (this.stale.has("view") || this.stale.has("ground")) this.frames.forEach((_, side) => this.drawGround(side));
      this.stale.clear();
      const followed = this.followed(), bars = [];
      canvases.forEach((canvas, side) => {
        const pen = canvas.getContext("2d"), download = followed && followed.sides[side];
        pen.resetTransform();
        pen.drawImage(this.grounds[side], 0, 0);
        pen.scale(this.sharpness, this.sharpness);
        this.drawFrame(pen, this.frames[side], Boolean(download));
        if (download) bars[side] = this.drawDownload(pen, followed, side);
        canvas.dataset.step = this.frames[side].step;
      });
      if (bars.length || this.bars.length) this.bars = bars;
    },
    layOut(canvases) {
      const {size, margin} = this.backdrop, {view} = this, {clientWidth, clientHeight} = this.$refs.panes;
      const fit = (width, height) => Math.min(width / (size[0] + 2 * margin), (height - 16) / (size[1] + 2 * margin));
      this.stacked = fit(clientWidth, clientHeight / 2) > fit(clientWidth / 2, clientHeight);
      const {clientWidth: width, clientHeight: height} = canvases[0];
      Object.assign(this, {width, height, sharpness: window.devicePixelRatio || 1});
      canvases.forEach(this.blank);
      this.scale = view.zoom * Math.max(fit(width, height), 1e-9);
      this.left = (width - size[0] * this.scale) / 2 + view.x;
      this.bottom = (height - 16 + size[1] * this.scale) / 2 + view.y;
      this.stations = this.rows(this.backdrop.stations, 4);
      this.drawBase();
      const power = 10 ** Math.floor(Math.log10(110 / this.scale));
      const metres = power * [5, 2, 1].find(n => n * power * this.scale <= 110.001);
      this.ruler = {pixels: metres * this.scale, text: metres < 1000 ? `${+metres.toPrecision(1)} m` : `${metres / 1000} km`};
      this.$nextTick(() => this.redraw());  // stacking may have changed the size
    },
    // Behind a download, the other requests are faint and have no lines.
    drawFrame(pen, frame, quiet) {
      const {colours, macro, neighbours} = this.backdrop, outcomes = ["hit", "partial", "miss"];
      const users = this.rows(frame.users, 2).map(([x, y]) => this.at(x, y));
      this.marks(pen, "user", users, Math.min(users.length > 150 ? 1.8 : 2.4, this.spacing(users.length) / 12));
      const requests = this.rows(frame.requests, 3), lines = this.rows(frame.lines, 5);
      const faint = Math.min(0.4, 14 / (requests.filter(row => row[2] > 0).length + 1));
      if (!quiet) {
        this.strokes(pen, this.rows(frame.relays, 4), colours.neighbour, 1.6, 0.9, [4, 3]);
        outcomes.forEach((name, kind) => {
          const own = requests.filter(row => kind > 0 && row[2] === kind);
          this.strokes(pen, own.map(([x, y]) => [x, y, ...macro]), colours[name], 1, faint);
          this.strokes(pen, lines.filter(row => row[4] === kind), colours[name], 1.8, 0.95);
        });
      }
      pen.globalAlpha = quiet ? 0.4 : 1;
      outcomes.forEach((name, kind) => {
        const own = requests.filter(row => row[2] === kind).map(([x, y]) => this.at(x, y));
        this.marks(pen, name, own, requests.length > 120 ? 3 : 3.6);
      });
      pen.globalAlpha = 1;
      this.marks(pen, "macro", [this.at(...macro)], 13);
      const chosen = this.stations[this.choice.station];
      if (!chosen) return;
      const centre = this.at(chosen[0], chosen[1]);
      for (const radius of [chosen[2] * this.scale, 10]) this.ring(pen, centre, radius, colours.ink, 1.5);
      if (neighbours) this.ring(pen, centre, neighbours * this.scale, colours.neighbour, 1.5);
    },
    showAll() {
      this.view = {zoom: 1, x: 0, y: 0};
      this.redraw("view");
    },
    zoomAt(event) {
      const {view} = this, zoom = Math.max(1, Math.min(200, view.zoom * Math.exp(-event.deltaY / 400)));
      if (zoom === 1) return this.showAll();
      const x = event.offsetX - this.width / 2, y = event.offsetY - (this.height - 16) / 2;
      this.view = {zoom, x: x + (view.x - x) * zoom / view.zoom, y: y + (view.y - y) * zoom / view.zoom};
      this.redraw("view");
    },
    press(event) {
      this.grip = {x: event.offsetX, y: event.offsetY, view: this.view, moved: false};
      event.target.setPointerCapture(event.pointerId);
    },
    drag(event) {
      const {grip} = this;
      if (!grip) return;
      const x = event.offsetX - grip.x, y = event.offsetY - grip.y;
      grip.moved = grip.moved || Math.hypot(x, y) > 4;
      if (!grip.moved) return;
      this.view = {zoom: grip.view.zoom, x: grip.view.x + x, y: grip.view.y + y};
      this.redraw("view");
    },
    lift(event, side) {
      const clicked = this.grip && !this.grip.moved;
      this.grip = null;
      if (!clicked) return;
      const gaps = [this.backdrop.macro, ...this.stations].map(([east, north]) => {
        const [x, y] = this.at(east, north);
        return Math.hypot(x - event.offsetX, y - event.offsetY);
      });
      const nearest = gaps.reduce((best, gap, i) => gap < gaps[best] - 0.5 ? i : best, 0);
      this.choose({station: nearest ? nearest - 1 : null, side});
    },
  },
};
</script>
