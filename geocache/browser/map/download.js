// One download, gathering its parts: on the model's clock, or replayed on the page's own.
const downloading = {
  // The download to draw now, and the seconds since its request.
  followed() {
    const {download} = this, seconds = 8, pause = 1.5, now = performance.now() / 1000;
    if (!download || !this.shows.download) return this.replay = null;
    if (download.elapsed !== null) return download;
    if (!this.replay || now > this.replay.until) {
      const length = Math.max(...download.sides.map(side => side.end)) || download.deadline;
      this.replay = {...download, began: now, until: now + seconds + pause, speed: length / seconds};
    }
    clearTimeout(this.ticking);
    this.ticking = setTimeout(() => this.redraw(), 60);
    return {...this.replay, elapsed: (now - this.replay.began) * this.replay.speed};
  },
  clock(seconds) {
    const whole = Math.round(seconds);
    return seconds < 60 ? `${+seconds.toPrecision(2)} s` : `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
  },
  // Returns what the bar under the map shows.
  drawDownload(pen, {sides, elapsed, deadline, speed}, side) {
    const own = sides[side], {colours, macro} = this.backdrop, path = this.rows(own.path, 2);
    const now = Math.min(elapsed, own.end), done = elapsed >= own.end;
    const place = now / deadline * (path.length - 1), leg = Math.min(Math.floor(place), path.length - 2);
    const user = [0, 1].map(k => path[leg][k] + (place - leg) * (path[leg + 1][k] - path[leg][k]));
    Object.assign(pen, {strokeStyle: colours.ink, lineWidth: 1.2, lineJoin: "round"});
    pen.setLineDash([2, 3]);
    pen.stroke(this.polyline(path));
    pen.setLineDash([]);
    pen.lineWidth = 2.4;
    pen.stroke(this.polyline([...path.slice(0, leg + 1), user]));

    const senders = new Map(), glimpse = deadline / 20;  // a part that takes no time shows this long
    for (const [begin, end, share, station, x, y, cacheX, cacheY] of this.rows(own.bursts, 8)) {
      if (begin > now + 1e-6 * deadline) break;
      const sender = senders.get(station) || {share: 0, at: this.at(cacheX, cacheY)};
      sender.share += share * (done || end <= now ? 1 : Math.max(0, now - begin) / (end - begin || 1));
      senders.set(station, sender);
      if (elapsed > (end > begin ? end : begin + glimpse)) continue;
      this.strokes(pen, [[...user, x, y]], colours.hit, 3, 1);
      this.strokes(pen, [[x, y, cacheX, cacheY]], colours.neighbour, 2.5, 1, [5, 3]);
    }
    const parts = [...senders.values()].map(({share}) => ({share, colour: colours.hit}));
    const gathered = parts.reduce((sum, part) => sum + part.share, 0), count = parts.length;
    if (done && own.missing) {
      this.strokes(pen, [[...user, ...macro]], colours.miss, 2, 1);
      parts.push({share: own.missing, colour: colours.miss});
    }
    for (const {at} of senders.values()) this.ring(pen, at, Math.max(4.5, Math.min(9, this.spacing(this.stations.length) / 5)), colours.hit, 2);
    this.ring(pen, this.at(...user), 7, colours.ink, 7);
    this.ring(pen, this.at(...user), 7, done && own.missing ? colours.miss : "white", 5);
    this.ring(pen, this.at(...user), 7, colours.hit, 5, gathered);

    const amount = own.chunks > 1 ? `${+(gathered * own.chunks).toFixed(1)} of ${own.chunks} chunks` : `${Math.round(100 * gathered)}%`;
    const end = done ? (own.missing ? ", the rest from the macro" : ", complete") : "";
    return {
      parts,
      done,
      text: `User ${own.user}, file ${own.file}: ${amount} from ${count} station${count === 1 ? "" : "s"} after ${this.clock(now)}${end}`
        + (speed ? ` (replay at ${+speed.toPrecision(2)}×)` : ""),
    };
  },
};
