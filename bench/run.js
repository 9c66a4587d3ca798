// `npm run bench [-- NAME…]`. docs/performance.md gives the method and the figures.
import os from 'node:os';
import { cluster } from './cluster.js';
import { desktop } from './desktop.js';
import { devices } from './devices.js';
import { files } from './folders.js';
import { handshake } from './handshake.js';
import { links } from './links.js';
import { pullers, siege, small, watchers } from './load.js';
import { pages } from './pages.js';
import { scaling } from './scaling.js';
import { soak } from './soak.js';
import { clip, compress, pipes, startup, stream } from './transfers.js';
import { window } from './window.js';

const USUAL = { clip, pipes, startup };
const BENCHMARKS = {
  ...USUAL,
  stream,
  compress,
  links,
  pages,
  files,
  handshake,
  devices,
  small,
  watchers,
  pullers,
  siege,
  scaling,
  soak,
  desktop,
  window,
  cluster,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(USUAL);
const unknown = names.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown) {
  console.error(`There is no benchmark ${unknown}. Choose from: ${Object.keys(BENCHMARKS).join(', ')}`);
  process.exit(2);
}
console.log(`${os.availableParallelism()} cores, ${os.cpus()[0].model}, Node ${process.version}`);
if (!process.env.PIKNIK_BIN) console.log('Set PIKNIK_BIN to measure piknik too.');
for (const name of names) await BENCHMARKS[name]();
