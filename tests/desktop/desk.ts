// The real agent, on a clipboard in memory.
import { expect, onTestFinished } from 'vitest';
import { Agent } from '../../desktop/agent/agent.js';
import { clientContext } from '../../src/config/client.js';
import { syncSettings } from '../../src/config/sync.js';
import { parseConfig } from '../../src/index.js';
import { text } from '../support/bytes.js';
import { keys } from '../support/relay.js';
import { temporaryFolder } from '../support/sandbox.js';

/** `rewrite` is what the system does to all that it is given. */
export async function desk(
  connect,
  { toml = '', rewrite = (entry) => entry, start = 'empty', heartbeat = {}, config = {}, clock = {} } = {},
) {
  let [held, onChange] = [start, () => {}];
  const [events, read] = [[], []];
  const set = (entry) => ((held = entry), onChange());
  const clipboard = {
    read: async () => (read.push(held), held instanceof Error ? Promise.reject(held) : held),
    write: async (entry) => set(rewrite(entry)),
    clear: async () => set('cleared'),
    offer: async ({ paths, image }) =>
      set(
        rewrite(
          image
            ? { kind: 'image', bytes: image }
            : { kind: 'files', bytes: Buffer.from(paths.join('\n')), paths },
        ),
      ),
    watch: async (listener) => void (onChange = listener),
  };
  const controller = new AbortController();
  const base = clientContext({ ...keys, connect, keep: 50, ...config });
  const context = { ...base, ...clock, heartbeat: { ...base.heartbeat, ...heartbeat } };
  const options = {
    context,
    settings: syncSettings(parseConfig(toml)),
    clipboard,
    cache: temporaryFolder(),
    signal: controller.signal,
  };
  const agent = new Agent({ ...options, report: (event) => events.push(event) });
  const running = agent.run().catch(() => {});
  onTestFinished(() => (controller.abort(), running));
  const named = (name) => events.filter(({ event }) => event === name);
  const until = (name, count) => expect.poll(() => named(name).length).toBe(count);
  await until('ready', 1);
  return {
    agent,
    set,
    named,
    until,
    held: () => held,
    reads: (what) => read.filter((each) => each === what).length,
    copy: (words) => set({ kind: 'text', bytes: Buffer.from(words) }),
    shows: (words) => expect.poll(() => held.bytes && text(held.bytes)).toBe(words),
  };
}

export const previews = async (relay, channel = '') =>
  (await relay.client().history({ channel })).map(({ preview, type }) => preview ?? type).reverse();
