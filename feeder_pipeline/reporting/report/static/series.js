// Unpacks the scripts that month_script.py writes, and keeps the study's clock.
"use strict";

const HOUR = 3600e3;
const DAY = 24 * HOUR;
const study = JSON.parse(document.getElementById("plot-settings").textContent);
const months = [];

function addMonth(month) {
  months.push(month);
}

async function unpack(month) {
  const packed = Uint8Array.from(atob(month.packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const parts = {};
  let at = 0;
  for (const [name, quantum, base, size] of month.parts) {
    const values = (parts[name] = new Float64Array(size));
    for (let i = 0, quanta = 0; i < size; i++, at++) {
      const code = bytes[at] + bytes[at + size] * 2 ** 8 + bytes[at + 2 * size] * 2 ** 16 + bytes[at + 3 * size] * 2 ** 24;
      quanta += code % 2 ? (code - 1) / 2 : -code / 2;
      values[i] = code ? quanta * quantum + ((base && parts[base][i]) || 0) : NaN;
    }
    at += 3 * size;
  }
  return parts;
}

// By name, a value for each sample of the study. An envelope repeats its value over the samples that it covers.
async function readSeries() {
  const series = {};
  study.unit ??= months.find((month) => month.unit)?.unit;
  for (const [index, parts] of (await Promise.all(months.map(unpack))).entries()) {
    const first = sampleOf(months[index].start);
    const stop = index + 1 < months.length ? sampleOf(months[index + 1].start) : study.size;
    for (const [name, values] of Object.entries(parts)) {
      const isEnvelope = name.includes(" ");
      if (!isEnvelope && months[index].unit !== study.unit) continue;
      const whole = (series[name] ??= new Float32Array(study.size).fill(NaN));
      const width = isEnvelope ? study.envelope : 1;
      const end = Math.min(first + values.length * width, stop);
      for (let i = first; i < end; i++) whole[i] = values[Math.floor((i - first) / width)];
    }
  }
  return series;
}

function sampleOf(utcMillis) {
  return Math.round((utcMillis - study.start) / study.step);
}

// What the study's clocks show at a sample, in milliseconds as though that were UTC.
function clockAt(sample) {
  let change = study.offsets.length - 1;
  while (change > 0 && study.offsets[change][0] > sample) change--;
  return study.start + sample * study.step + study.offsets[change][1];
}

// Plotly shifts numbers and Dates by the browser's zone, but takes text as it stands.
function clockText(clock) {
  return new Date(clock).toISOString().slice(0, 19).replace("T", " ");
}

function timeAt(sample) {
  return clockText(clockAt(sample));
}

function sampleAt(text) {
  const clock = Date.parse(`${text.slice(0, 10)}T${text.slice(11, 19) || "00:00"}Z`);
  const guess = sampleOf(clock - study.offsets[0][1]);
  return guess + Math.round((clock - clockAt(guess)) / study.step);
}
