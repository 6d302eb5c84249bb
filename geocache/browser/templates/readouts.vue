<template>
  <div class="gc-readouts" @pointerdown.stop @mousedown.stop @touchstart.stop>
    <section class="gc-panel gc-figures">
      <header>
        <span>Step <b data-name="step">{{ report.step }}</b> · {{ report.time }} · <span data-name="phase">{{ report.phase }}</span></span>
        <span><b data-name="requests">{{ report.requests }}</b> requests</span>
      </header>
      <div class="gc-progress"><i :style="{width: 100 * report.progress + '%'}"></i></div>
      <table :class="{'gc-pair': paired}">
        <tr>
          <th></th>
          <template v-for="([simulated, theory], i) in report.columns">
            <th :class="paired && 'gc-series-' + i" :title="simulated">{{ simulated }}</th><th>{{ theory }}</th>
          </template>
        </tr>
        <tr v-for="[name, label, [own, rival]] in report.rows" :key="name">
          <td>{{ label }}</td><td :data-simulated="name">{{ own[0] }}</td><td :data-theory="name">{{ own[1] }}</td>
          <template v-if="rival"><td :data-rival="name">{{ rival[0] }}</td><td>{{ rival[1] }}</td></template>
        </tr>
      </table>
      <p class="gc-note" data-name="note" tabindex="0" :title="report.note">{{ report.note }}</p>
      <div class="gc-warnings" data-name="warnings" tabindex="0" v-if="report.warnings.length">
        <b v-if="report.warnings.length > 1">{{ report.warnings.length }} warnings. Click to read them all.</b>
        <p v-for="warning in report.warnings">{{ warning }}</p>
      </div>
    </section>

    <section class="gc-panel gc-charts">
      <figure v-for="chart in report.charts" :key="chart.title" :data-chart="chart.title">
        <figcaption>{{ chart.title }}
          <span v-for="(series, i) in chart.series" :class="'gc-series-' + i">{{ series.name }} </span>
        </figcaption>
        <div class="gc-plot">
          <span class="gc-y" v-for="(tick, i) in chart.y" :style="{bottom: 100 * i / (chart.y.length - 1) + '%'}">{{ tick }}</span>
          <span class="gc-x" v-for="(tick, i) in chart.x" :style="{left: 100 * i / (chart.x.length - 1) + '%'}">{{ tick }}</span>
          <svg viewBox="0 0 1 1" preserveAspectRatio="none">
            <rect :width="chart.warmup" height="1"></rect>
            <path class="gc-grid" v-for="(tick, i) in chart.y" :d="`M0,${i / (chart.y.length - 1)}H1`"></path>
            <g v-for="(series, i) in chart.series" :class="'gc-series-' + i">
              <polyline :points="series.points"></polyline>
              <path class="gc-theory" v-if="series.theory !== null" :d="`M0,${series.theory}H1`"></path>
            </g>
          </svg>
        </div>
      </figure>
      <div class="gc-key">
        <template v-for="([name], i) in report.columns"><i class="gc-key-line" :class="'gc-series-' + i"></i>{{ paired ? name : "simulated" }}</template>
        <i class="gc-key-theory"></i>theory<i class="gc-key-warmup"></i>warm-up
      </div>
    </section>

    <section class="gc-panel gc-station">
      <header>
        <b data-name="station">{{ report.station.title }}</b>
        <span v-if="paired" :class="'gc-series-' + report.side">{{ report.columns[report.side][0] }}</span>
        <input aria-label="Station" type="number" min="0" :max="report.station.last" placeholder="station"
               v-model="typed" @change="choose({station: typed === '' ? null : Number(typed)})">
      </header>
      <div class="gc-facts">
        <span v-for="(value, name) in report.station.facts">{{ name }} <b :data-fact="name">{{ value }}</b></span>
      </div>
      <div class="gc-files" v-if="report.station.files">
        <p class="gc-note" v-if="report.station.files.length">{{ report.station.key }}</p>
        <span v-for="entry in report.station.files" :key="entry.file" :data-file="entry.file" :title="entry.name"
              :style="{backgroundSize: 100 * entry.share + '% 100%'}">
          <b>{{ entry.name || entry.file }}</b> {{ entry.amount }} <em v-if="entry.timer">{{ entry.timer }}</em>
        </span>
        <p class="gc-note" v-if="report.station.more">and {{ report.station.more }} more</p>
        <p class="gc-note" v-if="!report.station.files.length">{{ report.station.empty }}</p>
      </div>
      <p class="gc-note" v-else>It has every file. Click a small station on the map to see its cache.</p>
    </section>
  </div>
</template>

<script>
module.exports = {
  data: () => ({typed: ""}),
  computed: {
    paired() { return this.report.columns.length > 1; },
  },
  watch: {
    "report.station.index"(index) { this.typed = index === null ? "" : index; },
  },
};
</script>
