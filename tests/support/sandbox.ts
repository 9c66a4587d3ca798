// Temporary homes and real processes. Everything is cleaned up when the test ends.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { expect, onTestFinished } from 'vitest';
import vectors from '../fixtures/piknik-vectors.json';

export const ROOT = path.join(import.meta.dirname, '..', '..');
export const PK = [process.execPath, path.join(ROOT, 'dist', 'pk.cjs')];
export const KEYS = vectors.keys;

export function temporaryFolder() {
  const folder = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'pk-test-')));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** Below the ephemeral range, and apart for each worker, so that nothing takes it before it is used. */
let nextPort = 0;
export async function freePort() {
  for (let tries = 0; tries < 1000; tries++) {
    const port =
      12000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 8) * 2000 + ((process.pid * 50 + nextPort++) % 2000);
    const probe = net.createServer().listen(port, '127.0.0.1');
    const free = await once(probe, 'listening').then(
      () => true,
      () => false,
    );
    await new Promise((resolve) => probe.close(resolve));
    if (free) return port;
  }
  throw new Error('no free port');
}

export const toml = (values) =>
  Object.entries(values)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name} = ${typeof value === 'string' ? JSON.stringify(value) : value}\n`)
    .join('');

const shellQuote = (word) => `'${word.replaceAll("'", `'\\''`)}'`;

const ending = (bytes) =>
  bytes
    .subarray(-3000)
    .toString()
    .replace(/[^\P{Cc}\n]/gu, '?');

/**
 * Starts a program in a process group of its own, which is killed when the test ends.
 * A test that fails or hangs shows what was still running, for how long, and its last output.
 */
export function launch([command, ...args], options = {}) {
  const env = { PK_ACME_DIRECTORY: process.env.PK_ACME_DIRECTORY, ...(options.env ?? process.env) };
  const child = spawn(command, args, { detached: true, ...options, env });
  const output = { stdout: [], stderr: [] };
  for (const name of ['stdout', 'stderr']) child[name]?.on('data', (piece) => output[name].push(piece));
  child.stdin?.on('error', () => {});
  const read = (name) => Buffer.concat(output[name]).toString();
  let over = false;
  const done = once(child, 'close').then(([code, signal]) => {
    over = true;
    const bytes = Buffer.concat(output.stdout);
    return {
      code,
      signal,
      bytes,
      stdout: bytes.length < 1e7 ? bytes.toString() : '',
      stderr: read('stderr'),
    };
  });
  const began = performance.now();
  onTestFinished(async ({ task }) => {
    if (!over && task.result.state === 'fail') {
      const seconds = Math.round((performance.now() - began) / 1000);
      const said = ending(Buffer.concat(output.stdout)) + ending(Buffer.concat(output.stderr));
      console.error(`Still running after ${seconds} s: ${[command, ...args].join(' ')}\n${said}`);
    }
    try {
      if (!over) process.kill(-child.pid, 'SIGKILL');
    } catch {
      // The group has just ended by itself.
    }
    await done;
  });
  return {
    child,
    done,
    read,
    until: (name, pattern) => expect.poll(() => read(name)).toMatch(pattern),
    kill: (signal = 'SIGKILL') => (child.kill(signal), done),
  };
}

/** A user's machine: an empty home with, if `config` is given, a configuration file of the test keys and those values. */
export function machine(config?, { program = PK, env: extraEnv = {}, prefix = [] } = {}) {
  const home = temporaryFolder();
  const file = path.join(home, '.piknik.toml');
  const configure = (values, more = '') =>
    fs.writeFileSync(
      file,
      toml({ Listen: '127.0.0.1:0', Connect: '127.0.0.1:1', ...KEYS, ...values }) + more,
      { mode: 0o600 },
    );
  if (config) configure(config);

  const bin = path.join(home, '.bin');
  fs.mkdirSync(bin);
  fs.writeFileSync(path.join(bin, 'pk'), `#!/bin/sh\nexec ${program.map(shellQuote).join(' ')} "$@"\n`, {
    mode: 0o755,
  });
  const env = { PATH: `${bin}:${process.env.PATH}`, HOME: home, TMPDIR: home, ...extraEnv };

  const startCommand = (command, options = {}) =>
    launch([...prefix, ...command], { cwd: home, ...options, env: { ...env, ...options.env } });
  const finish = (started, input) => (started.child.stdin?.end(input), started.done);
  const start = (args, options?) => startCommand([...program, ...args], options);
  return {
    home,
    file,
    env,
    configure,
    start,
    startCommand,
    path: (...names) => path.join(home, ...names),
    run: (args, input?, options?) => finish(start(args, options), input),
    /** Runs a shell line, in which `pk` is the program. */
    sh: (line, input?) => finish(startCommand(['sh', '-c', line]), input),
    async serve(args = []) {
      const relay = start(['-server', ...args]);
      await relay.until('stderr', /listening on/);
      return { ...relay, address: /listening on ([^\s"]+)/.exec(relay.read('stderr'))[1] };
    },
  };
}

/** Asserts exit code 0, showing standard error if not, and returns standard output. */
export async function ok(running) {
  const { code, stderr, stdout } = await running;
  expect(code, stderr).toBe(0);
  return stdout;
}

/** Asserts a failure of one line, with no content. */
export async function fails(running, pattern, code = 1) {
  const result = await running;
  expect(result.stderr).toMatch(pattern);
  expect(result.stderr).toMatch(/^pk: [^\n]*\n$/);
  expect({ code: result.code, bytes: result.bytes.length }).toEqual({ code, bytes: 0 });
  return result.stderr;
}
