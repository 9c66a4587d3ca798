// A small paste through the agent's socket, beside the commands. It needs curl.
import path from 'node:path';
import { once } from 'node:events';
import { pk } from './contenders.js';
import { start, succeeded } from './processes.js';

/** A contender whose paste is curl's. */
export const api = {
  name: "curl, by pk sync's socket",
  async start() {
    const { relay, config, command } = await pk.start();
    const socket = path.join(config.home, 'api');
    const agent = start(command('sync', '-json', '-api', socket), ['ignore', 'pipe', 'inherit']);
    await once(agent.stdout, 'data');
    const curl = ['curl', '-sf', '--unix-socket', socket, 'localhost/api/clipboard'];
    const stop = () => (agent.kill(), succeeded(agent).then(() => relay.stop()));
    return { relay: { stop }, command: (action) => (action === 'paste' ? curl : command(action)) };
  },
};
