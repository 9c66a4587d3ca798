// Runs whole processes, and measures their time and peak memory. Linux only: it needs GNU time and /proc.
import { spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export const MiB = 1024 * 1024;
export const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'pk-bench-'));

// Nothing is inherited: NODE_EXTRA_CA_CERTS alone would add tens of milliseconds to every Node process.
export const env = { PATH: process.env.PATH, HOME: folder, TMPDIR: folder };

const children = new Set();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
process.on('SIGINT', () => process.exit(130));

export function start([command, ...args], stdio, options = {}) {
  const child = spawn(command, args, { env, stdio, timeout: 30 * 60_000, ...options });
  children.add(child);
  child.on('exit', () => children.delete(child));
  return child;
}

export async function succeeded(child) {
  const [code] = await once(child, 'close');
  if (code !== 0) throw new Error(`${child.spawnargs.join(' ')} exited with ${code}`);
}

/**
 * Runs a command to its end, and returns its peak memory in MiB. Output goes to /dev/null, or with
 * `expect` is checked against that SHA-256. With `piped`, input and output pass through `cat`.
 */
export async function run(command, { input, expect, piped } = {}) {
  const report = path.join(folder, `memory-${randomBytes(6).toString('hex')}`);
  const timed = ['/usr/bin/time', '-f', '%M', '-o', report, ...command];
  const whole = piped
    ? ['bash', '-o', 'pipefail', '-c', input ? 'cat | "$@"' : '"$@" | cat', '-', ...timed]
    : timed;
  const stdin = input ? fs.openSync(input, 'r') : 'ignore';
  const child = start(whole, [stdin, expect ? 'pipe' : 'ignore', 'inherit']);
  if (input) fs.closeSync(stdin);
  const hash = createHash('sha256');
  child.stdout?.on('data', (piece) => hash.update(piece));
  await succeeded(child);
  if (expect && hash.digest('hex') !== expect) throw new Error(`${command.join(' ')} gave the wrong bytes`);
  return Number(fs.readFileSync(report, 'utf8')) / 1024;
}

export async function seconds(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

export function memoryOf(pid, field = 'VmHWM') {
  return (
    Number(new RegExp(`${field}:\\s+(\\d+)`).exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024
  );
}

export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a server, and resolves once `port` accepts connections. */
export async function startServer(command, port) {
  const child = start(command, 'ignore');
  for (let tries = 0; tries < 200; tries++) {
    const probe = net.connect(port, '127.0.0.1');
    const up = await once(probe, 'connect').then(
      () => true,
      () => false,
    );
    probe.destroy();
    if (up)
      return {
        pid: child.pid,
        peak: () => memoryOf(child.pid),
        stop: () => (child.kill(), once(child, 'close')),
      };
    await sleep(50);
  }
  throw new Error(`${command.join(' ')} did not start`);
}

/** A file of random bytes, synced so that its write-back does not fall into a measurement. */
export function randomFile(size) {
  const file = path.join(folder, `input-${size}`);
  const hash = createHash('sha256');
  const fd = fs.openSync(file, 'w');
  for (let left = size; left > 0; left -= MiB) {
    const piece = randomBytes(Math.min(left, MiB));
    hash.update(piece);
    fs.writeFileSync(fd, piece);
  }
  fs.fsyncSync(fd);
  fs.closeSync(fd);
  return { file, digest: hash.digest('hex') };
}

export function quantile(values, fraction) {
  return values.toSorted((a, b) => a - b)[Math.min(Math.floor(values.length * fraction), values.length - 1)];
}

export const median = (values) => quantile(values, 0.5);

/** The names in BENCH_ROWS, or else all. */
export function chosenRows(rows) {
  const names = process.env.BENCH_ROWS?.split(',') ?? Object.keys(rows);
  const unknown = names.find((name) => !Object.hasOwn(rows, name));
  if (unknown !== undefined)
    throw new Error(`There is no row ${unknown}. Choose from: ${Object.keys(rows).join(', ')}`);
  return names;
}

export function printTable(title, headings, rows) {
  const line = (cells) => `| ${cells.join(' | ')} |`;
  console.log(
    [`\n${title}\n`, line(headings), line(headings.map(() => '---')), ...rows.map(line)].join('\n'),
  );
}

/** User and system time. Linux counts it in hundredths of a second. */
export function cpuSeconds(pid) {
  const fields = fs.readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}
