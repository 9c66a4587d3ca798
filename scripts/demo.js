// `npm start`: a relay on loopback with keys of its own, one clip through it, and how to go on.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import readline from 'node:readline';

const root = path.join(import.meta.dirname, '..');
const bin = path.join(root, 'dist', 'pk.cjs');
const config = path.join(root, '.demo', 'pk.toml');
const env = { ...process.env, PK_CONFIG: config, PK_CHANNEL: '' };
const pk = (args, input) => execFileSync(process.execPath, [bin, ...args], { env, input, encoding: 'utf8' });
const quote = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/** `port` if it is free, and any free port if not. */
async function freePort(port) {
  const probe = net.createServer().listen(port, '127.0.0.1');
  try {
    await once(probe, 'listening');
    return probe.address().port;
  } catch (error) {
    if (port === 0) throw error;
    return await freePort(0);
  } finally {
    await new Promise((resolve) => probe.close(resolve));
  }
}

if (!fs.existsSync(config)) pk(['init', '-listen', '127.0.0.1:8075']);
const address = `127.0.0.1:${await freePort(8075)}`;
fs.writeFileSync(config, fs.readFileSync(config, 'utf8').replace(/127\.0\.0\.1:\d+/g, address));

const relay = spawn(process.execPath, [bin, 'server'], { env, stdio: ['ignore', 'inherit', 'pipe'] });
relay.on('close', (code) => process.exit(code ?? 1));
process.on('exit', () => relay.kill());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => relay.kill());

await new Promise((resolve) => {
  readline.createInterface({ input: relay.stderr }).on('line', (line) => {
    console.error(line);
    if (line.includes('listening on')) resolve();
  });
});

const sent = `Hello from pk, at ${new Date().toLocaleTimeString()}`;
pk(['copy'], sent);
const received = pk(['paste']);
if (received !== sent) throw new Error('the clip came back changed');

console.log(`
Copied through the relay at ${address}, and pasted back: ${received}

Try it in another terminal:

  export PK_CONFIG=${quote(config)}
  pk() { node ${quote(bin)} "$@"; }
  echo hello | pk copy
  pk paste
  pk -help

Ctrl-C stops the relay.`);
