import { expect } from 'vitest';

/** Starts `pk sync` on a machine, and resolves once it is ready. */
export async function startAgent(user, args = []) {
  const agent = user.start(['sync', '-json', ...args]);
  const events = (name) =>
    agent
      .read('stdout')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter(({ event }) => event === name);
  await expect.poll(() => events('ready').length > 0 || agent.read('stderr')).toBe(true);
  return {
    ...agent,
    events,
    clipper: events('ready')[0].clipper,
    untilCount: (name, count) => expect.poll(() => events(name).length).toBe(count),
  };
}
