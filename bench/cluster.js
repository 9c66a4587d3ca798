// A relay on NATS, beside one on its own disk. It needs Debian's nats-server.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { configured, named, PK } from './contenders.js';
import { onDisk, smallRows } from './load.js';
import { folder, freePort, MiB, startServer } from './processes.js';
import { compare, copyThenPaste, pushToPuller } from './transfers.js';

/** With `apart`, a second relay takes the pastes and pulls. */
function onNats(name, size, { flags, apart } = {}) {
  return {
    name,
    async start() {
      const ports = [];
      for (let i = 0; i < size; i++) ports.push({ client: await freePort(), route: await freePort() });
      const routes = ports.map(({ route }) => `nats://127.0.0.1:${route}`).join();
      const servers = [];
      for (const { client, route } of ports) {
        const cluster =
          size > 1
            ? ['--cluster_name', 'bench', '--cluster', `nats://127.0.0.1:${route}`, '--routes', routes]
            : [];
        const store = fs.mkdtempSync(path.join(folder, 'nats-'));
        servers.push(
          await startServer(
            [
              '/usr/sbin/nats-server',
              '-a',
              '127.0.0.1',
              '-p',
              client,
              '-n',
              `n${client}`,
              '-js',
              '-sd',
              store,
              ...cluster,
            ],
            client,
          ),
        );
      }
      if (size > 1) await sleep(10_000);
      const extra = `Nats = "${ports.map(({ client }) => `nats://127.0.0.1:${client}`).join()}"\n`;
      const first = await configured(name, PK, { extra, flags }).start();
      const port = await freePort();
      if (apart)
        servers.unshift(
          await startServer(
            first.command('server', '-listen', `127.0.0.1:${port}`).filter((word) => !flags.includes(word)),
            port,
          ),
        );
      const stop = async () => {
        for (const server of [first.relay, ...servers]) await server.stop();
      };
      const command = (action) =>
        first.command(
          action,
          ...(apart && ['paste', 'pull'].includes(action) ? ['-connect', `127.0.0.1:${port}`] : []),
        );
      return { config: first.config, relay: { ...first.relay, stop }, command };
    },
  };
}

export async function cluster() {
  const large = { flags: ['-channel', 'bench'], apart: true };
  const [one, three] = [
    onNats('two relays, one replica', 1, large),
    onNats('two relays, three replicas', 3, large),
  ];
  await compare(
    'Copy on one relay and paste on another, 256 MiB',
    [named, one, three],
    256 * MiB,
    copyThenPaste,
  );
  await compare('Stream 512 MiB from one relay to another', [named, one], 512 * MiB, pushToPuller(false));
  await smallRows([onDisk, onNats('one replica', 1), onNats('three replicas', 3)]);
}
