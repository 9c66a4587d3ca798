// What many access entries cost a handshake. The client's key is the last, so the relay tries them all.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { createClient, loadConfig } from '../dist/index.js';
import { makeConfig, PK } from './contenders.js';
import { median, printTable, quantile, seconds, startServer } from './processes.js';

export async function handshake() {
  const entries = [];
  for (const count of [1, 1000]) {
    const { port, file } = await makeConfig('DataDir = ":memory:"\n');
    const config = loadConfig(file);
    for (let index = 1; index < count; index++) {
      config.psk = randomBytes(32).toString('hex');
      fs.appendFileSync(
        file,
        `[[Access]]\nName = "${index}"\nPsk = "${config.psk}"\nSignPk = "${config.signPk}"\nAllow = "read"\n`,
      );
    }
    entries.push({
      count,
      client: createClient(config),
      relay: await startServer([...PK, 'server', '-config', file], port),
      times: [],
    });
  }
  for (let round = 0; round < 1500; round++)
    for (const { client, times } of entries) times.push(await seconds(() => client.list()));
  const rows = entries.map(({ count, times }) => [
    count,
    ...[median(times.slice(500)), quantile(times.slice(500), 0.99)].map(
      (time) => `${(time * 1000).toFixed(2)} ms`,
    ),
  ]);
  printTable('Connect, handshake and one request', ['Access entries', 'p50', 'p99'], rows);
  for (const { relay } of entries) await relay.stop();
}
