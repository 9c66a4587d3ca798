// A relay inside the test's process, with clients for it.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { RunningRelay } from '../../server/relay.js';
import { relaySettings } from '../../src/config/relay.js';
import { createClient } from '../../src/index.js';
import { KEYS, machine } from './sandbox.js';

export const keys = { psk: KEYS.Psk, signPk: KEYS.SignPk, signSk: KEYS.SignSk, encryptSk: KEYS.EncryptSk };

/** `limits` and `settings` reach what the configuration cannot. */
export async function testRelay({ limits = {}, settings = {}, ...config } = {}) {
  const log = [];
  const base = relaySettings({
    psk: keys.psk,
    signPk: keys.signPk,
    listen: '127.0.0.1:0',
    dataDir: ':memory:',
    log: (entry) => log.push(entry),
    ...config,
  });
  const relay = await RunningRelay.open({
    ...base,
    ...settings,
    limits: { ...base.limits, grace: 100, ...limits },
  });
  onTestFinished(() => relay.stop());
  return {
    ...relay,
    log,
    client: (more = {}) => createClient({ ...keys, connect: relay.address, ...more }),
    machine: (more = {}, options?) => machine({ Connect: relay.address, ...more }, options),
    until: (status) => expect.poll(() => relay.status()).toMatchObject(status),
  };
}

export const portOf = (address) => Number(address.split(':').pop());

export async function rawSocket(address, options = {}) {
  const socket = net.connect({ host: '127.0.0.1', port: portOf(address), ...options });
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  const closed = new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));
  return Object.assign(socket, { gone: closed });
}

/** A loopback server whose connections are destroyed when the test ends. */
export async function tcpServer(onConnection, host = '127.0.0.1') {
  const sockets = new Set();
  const server = net.createServer({ allowHalfOpen: true }, (socket) => {
    sockets.add(socket.on('error', () => {}));
    onConnection(socket);
  });
  await once(server.listen(0, host), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return `${host.includes(':') ? `[${host}]` : host}:${server.address().port}`;
}

/**
 * Stands on the path to `target`. `tamper(piece, {from, offset, connection, cut})` may return
 * other bytes for a piece, or call `cut`. All that passes is kept in `seen`.
 */
export async function middlebox(target, tamper = (piece) => piece) {
  const seen = { client: [], relay: [] };
  let connections = 0;
  const address = await tcpServer((client) => {
    const connection = connections++;
    const relay = net.connect({ host: '127.0.0.1', port: portOf(target), allowHalfOpen: true });
    const cut = () => void (client.destroy(), relay.destroy());
    for (const [from, source, sink] of [
      ['client', client, relay],
      ['relay', relay, client],
    ]) {
      let offset = 0;
      source.on('error', cut).on('end', () => sink.end());
      source.on('close', () => sink.destroySoon());
      source.on('data', (piece) => {
        seen[from].push(piece);
        const passed = tamper(piece, { from, offset, connection, cut });
        offset += piece.length;
        if (passed && !sink.write(passed)) {
          source.pause();
          sink.once('drain', () => source.resume());
        }
      });
    }
  });
  return { address, seen, connections: () => connections };
}

/** A relay that leaves out its mark, so that pk's clients speak plain piknik to it. */
export const unmarked = { settings: { challenge: () => randomBytes(32) } };
