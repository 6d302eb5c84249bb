<template>
  <div class="gc-form" :aria-busy="String(busy)" :data-revision="form.revision">
    <h3>Start from</h3>
    <select aria-label="Preset" :value="shown('preset', form.preset)" @change="send('preset', $event.target.value)">
      <option value="" disabled>Your own scenario</option>
      <option v-for="(title, name) in form.presets" :value="name">{{ title }}</option>
    </select>
    <div class="gc-upload">
      <button @click="$refs.file.click()">Upload a map…</button>
      <input ref="file" type="file" hidden @change="sendFile">
      <input aria-label="CRS" placeholder="CRS, if x and y" v-model="crs" title="For a map in metres: a code such as EPSG:32633, or local">
    </div>
    <details class="gc-reading">
      <summary>How to read the next upload</summary>
      <div class="gc-upload">
        <input aria-label="Layer" placeholder="Layer, if several" v-model="layer" title="The sheet, table, variable or layer to read">
        <select aria-label="Order" v-model="order" title="For coordinates that the file does not name">
          <option value="">Order: auto</option>
          <option value="lat-lon">Latitude first</option>
          <option value="lon-lat">Longitude first</option>
        </select>
      </div>
      <label><input type="checkbox" v-model="skip"> Leave out bad rows, and count them</label>
    </details>
    <component :is="group.open ? 'section' : 'details'" class="gc-group" v-for="group in form.groups" :key="group.title">
      <h3 v-if="group.open">{{ group.title }}</h3>
      <summary v-else>{{ group.title }}</summary>
      <div v-for="field in group.fields" :key="field.key">
        <div class="gc-field" :title="field.key">
          <label :for="uid + field.key">{{ field.label }}</label>
          <input v-if="slides(field)" type="range" :aria-label="field.label + ' slider'"
                 :min="field.slider[0]" :max="Math.max(field.slider[1], field.value)" :step="field.slider[2]"
                 :value="shown(field.key, field.value)"
                 @input="$set(drafts, field.key, $event.target.value)" @change="send(field.key, $event.target.value)">
          <select v-if="field.choices.length" :id="uid + field.key" :name="field.key"
                  :value="shown(field.key, field.value)" @change="send(field.key, $event.target.value)">
            <optgroup v-for="(names, family) in field.families" :label="family">
              <option v-for="name in names" :value="name">{{ name }}</option>
            </optgroup>
            <option v-for="choice in field.families ? [] : field.choices" :value="choice">{{ choice || "none" }}</option>
          </select>
          <input v-else :id="uid + field.key" :name="field.key" :disabled="field.locked" placeholder="none"
                 autocomplete="off" :value="shown(field.key, field.value)"
                 @input="$set(drafts, field.key, $event.target.value)" @change="send(field.key, $event.target.value)">
        </div>
        <p class="gc-note" v-if="field.hint">{{ field.hint }}</p>
      </div>
      <div class="gc-field" v-if="group.fields[0].families" title="A second policy, side by side on the same requests">
        <label :for="uid + 'rival'">Compare with</label>
        <select :id="uid + 'rival'" name="rival" :value="shown('rival', form.rival)" @change="send('rival', $event.target.value)">
          <option value="">none</option>
          <optgroup v-for="(names, family) in group.fields[0].families" :label="family">
            <option v-for="name in names" :value="name">{{ name }}</option>
          </optgroup>
        </select>
      </div>
    </component>
    <div class="gc-messages">
      <div class="gc-advice" data-name="advice" aria-live="polite" v-if="!busy && form.advice.length">
        <span v-for="text in form.advice">{{ text }}</span>
        <button @click="expectAnswer('cure'); cure(true)">Set {{ form.cure }}</button>
      </div>
      <p class="gc-notice" v-if="busy">Preparing…</p>
      <p class="gc-error" role="alert" v-else-if="form.error">{{ form.error }}</p>
      <p class="gc-notice" role="status" v-else-if="form.notice">{{ form.notice }}</p>
    </div>
  </div>
</template>

<script>
module.exports = {
  data: () => ({busy: false, crs: "", layer: "", order: "", skip: false, drafts: {}, sent: [], uid: `gc-${Math.random()}-`}),
  watch: {
    "form.revision"(revision, before) {
      // The server has answered the oldest changes. What is being typed elsewhere stays.
      for (const key of this.sent.splice(0, revision - before)) this.$delete(this.drafts, key);
      this.busy = this.sent.length > 0;
    },
  },
  methods: {
    shown(key, value) {
      return key in this.drafts ? this.drafts[key] : value;
    },
    slides(field) {
      return field.slider && field.value !== "" && !isNaN(field.value);
    },
    expectAnswer(key) {
      this.sent.push(key);
      this.busy = true;
    },
    send(key, text) {
      this.$set(this.drafts, key, text);
      this.expectAnswer(key);
      if (key === "preset") this.preset(text);
      else if (key === "rival") this.rival(text);
      else this.change({key, text});
    },
    async sendFile(event) {
      const file = event.target.files[0];
      if (!file) return;
      const content = file.size <= this.form.upload_limit ? [await file.arrayBuffer()] : [];
      event.target.value = "";
      this.expectAnswer("upload");
      const {crs, layer, order, skip} = this;
      this.upload({name: file.name, size: file.size, crs, layer, order, skip}, content);
    },
  },
};
</script>
