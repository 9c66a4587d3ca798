import { expect } from 'vitest';
import { untilListening } from './peers.js';
import { freePort, launch, temporaryFolder } from './sandbox.js';

/** Debian's nats-server on loopback: one node, or a cluster of `size`. */
export async function natsNodes(size = 1, more = []) {
  const ports = [];
  for (let i = 0; i < size; i++)
    ports.push({ client: await freePort(), route: await freePort(), monitor: await freePort() });
  const routes = ports.map(({ route }) => `nats://127.0.0.1:${route}`).join();
  const nodes = ports.map(({ client, route, monitor }, index) => {
    const cluster =
      size > 1
        ? ['--cluster_name', 'test', '--cluster', `nats://127.0.0.1:${route}`, '--routes', routes]
        : [];
    const folder = temporaryFolder();
    const command = [
      '/usr/sbin/nats-server',
      '-a',
      '127.0.0.1',
      '-p',
      `${client}`,
      '-m',
      `${monitor}`,
      '-n',
      `node${index}`,
      '-js',
      '-sd',
      folder,
      ...cluster,
      ...more,
    ];
    const node = {
      name: `node${index}`,
      folder,
      url: `nats://127.0.0.1:${client}`,
      start: () => ((node.process = launch(command)), untilListening(client)),
      kill: () => node.process.kill(),
      /** The node's view of the streams. */
      async streams() {
        const report = await (await fetch(`http://127.0.0.1:${monitor}/jsz?streams=true`)).json();
        return Object.fromEntries(
          (report.account_details?.[0].stream_detail ?? []).map((stream) => [
            stream.name.split('_').pop(),
            stream,
          ]),
        );
      },
    };
    return node;
  });
  await Promise.all(nodes.map((node) => node.start()));
  if (size > 1)
    await expect
      .poll(() => nodes.map((node) => node.process.read('stderr')).join())
      .toMatch(/metadata leader/);
  return nodes;
}

/** The node that leads the stream `kind` by its own account. Another's may lag. */
export async function leaderOf(nodes, kind) {
  let leader;
  await expect
    .poll(async () => {
      const views = await Promise.all(nodes.map((node) => node.streams()));
      return (leader = nodes.find(({ name }, index) => views[index][kind]?.cluster?.leader === name));
    })
    .toBeDefined();
  return leader;
}
