// The cellx graph in this process. Usage: node cellx.js alien|vue LAYERS WARM_MS MEASURE_MS
// Prints NAME=NUMBER lines, as the load generator does.
import assert from 'node:assert/strict';
import process from 'node:process';

import * as alien from 'alien-signals';
// The default build has checks for development.
import vue from '@vue/reactivity/dist/reactivity.cjs.prod.js';

/** @typedef {<T>(getter: () => T) => () => T} Wrap */
/** @typedef {(layers: number, seen: number[], wrap: Wrap) => (inputs: number[]) => void} Build */

const INPUTS = [[4, 3, 2, 1], [1, 2, 3, 4]];

// Each library is used in its own idiom, with no adapter in the measured path. Layers are read as
// they are built, because a first evaluation from the far end would overflow the stack.

/** @type {Build} */
function buildAlien(layers, seen, wrap) {
  const sources = INPUTS[1].map((input) => alien.signal(input));
  let layer = sources;
  for (let i = 0; i < layers; i++) {
    const [a, b, c, d] = layer;
    const getters = [() => b(), () => a() - c(), () => b() + d(), () => c()];
    layer = getters.map((getter) => alien.computed(wrap(getter)));
    layer.forEach((node) => node());
  }
  layer.forEach((node, index) => alien.effect(() => {
    seen[index] = node();
  }));
  return (inputs) => {
    alien.startBatch();
    sources.forEach((source, index) => source(inputs[index]));
    alien.endBatch();
  };
}

/** @type {Build} */
function buildVue(layers, seen, wrap) {
  const sources = INPUTS[1].map((input) => vue.shallowRef(input));
  let layer = sources;
  for (let i = 0; i < layers; i++) {
    const [a, b, c, d] = layer;
    const getters = [() => b.value, () => a.value - c.value, () => b.value + d.value, () => c.value];
    layer = getters.map((getter) => vue.computed(wrap(getter)));
    layer.forEach((node) => node.value);
  }
  // Effects are queued until all four inputs are written, as Vue's own scheduler does.
  const queue = new Set();
  layer.forEach((node, index) => {
    const effect = new vue.ReactiveEffect(() => {
      seen[index] = node.value;
    });
    effect.scheduler = () => queue.add(effect);
    effect.run();
  });
  return (inputs) => {
    sources.forEach((source, index) => {
      source.value = inputs[index];
    });
    queue.forEach((effect) => effect.runIfDirty());
    queue.clear();
  };
}

/** @type {(inputs: number[], layers: number) => number[]} */
function lastLayer([a, b, c, d], layers) {
  for (let i = 0; i < layers; i++) {
    [a, b, c, d] = [b, a - c, b + d, c];
  }
  return [a, b, c, d];
}

/**
 * Returns a function that updates the graph with each of INPUTS, and checks what the effects saw.
 * @type {(build: Build, layers: number, wrap: Wrap) => () => void}
 */
function makeCycle(build, layers, wrap) {
  const seen = [0, 0, 0, 0];
  const update = build(layers, seen, wrap);
  const expected = INPUTS.map((inputs) => lastLayer(inputs, layers));
  return () => INPUTS.forEach((inputs, turn) => {
    update(inputs);
    assert(seen.every((value, index) => value === expected[turn][index]), 'wrong last layer');
  });
}

/** @type {(cycle: () => void, milliseconds: number) => number} */
function repeatFor(cycle, milliseconds) {
  const deadline = Date.now() + milliseconds;
  let cycles = 0;
  do {
    cycle();
    cycles++;
  } while (Date.now() < deadline);
  return cycles;
}

/**
 * Counts on a second graph, so that counting costs the timed one nothing.
 * @type {(build: Build, layers: number) => number}
 */
function countRunsInCycle(build, layers) {
  let runs = 0;
  const cycle = makeCycle(build, layers, (getter) => () => {
    runs++;
    return getter();
  });
  runs = 0;
  cycle();
  return runs;
}

const build = { alien: buildAlien, vue: buildVue }[process.argv[2]];
const [layers, warmMs, measureMs] = process.argv.slice(3).map(Number);
assert(build && measureMs > 0, 'usage: node cellx.js alien|vue LAYERS WARM_MS MEASURE_MS');

const cycle = makeCycle(build, layers, (getter) => getter);
repeatFor(cycle, warmMs);
const before = process.cpuUsage();
const cycles = repeatFor(cycle, measureMs);
const { user, system } = process.cpuUsage(before);
process.stdout.write([
  `cpu_ns=${(user + system) * 1000}`,
  `updates=${cycles * INPUTS.length}`,
  `operations=${cycles * countRunsInCycle(build, layers)}`,
  '',
].join('\n'));
