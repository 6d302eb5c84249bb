<template>
  <div class="gc-toolbar">
    <button @click="hurry(!hurrying)">{{ hurrying ? "Stop" : "Run to the end" }}</button>
    <span>Download</span>
    <button v-for="name in files" :key="name" @click="download(name)">{{ name }}</button>
  </div>
</template>

<script>
module.exports = {
  watch: {
    "answer.number"() {
      const link = document.createElement("a");
      link.href = URL.createObjectURL(new Blob([this.answer.text]));
      link.download = this.answer.name;
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    },
  },
};
</script>
