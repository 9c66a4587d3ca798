// `npm run bench [-- NAME…]`. docs/performance.md gives the method and the figures.
import os from 'node:os';
import { desktop } from './desktop.js';
import { handshake } from './handshake.js';
import { files } from './folders.js';
import { clip, pipes, startup, stream } from './transfers.js';

const BENCHMARKS = { clip, stream, pipes, startup, files, handshake, desktop };

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
const unknown = names.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown) {
  console.error(`There is no benchmark ${unknown}. Choose from: ${Object.keys(BENCHMARKS).join(', ')}`);
  process.exit(2);
}
console.log(`${os.availableParallelism()} cores, ${os.cpus()[0].model}, Node ${process.version}`);
if (!process.env.PIKNIK_BIN) console.log('Set PIKNIK_BIN to measure piknik too.');
for (const name of names) await BENCHMARKS[name]();
