import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { clientContext } from '../../src/config/client.js';
import { keys, testRelay } from '../support/relay.js';

describe.each([
  ['in its notice', undefined],
  ['only when it is asked', () => randomBytes(32)],
])('a relay that gives its time %s', (_, challenge) => {
  test.each([
    [125, undefined, /2 h ahead of the relay's.*from the future/],
    [-10, 300, /(9|10) min behind the relay's.*expired already/],
    [-4, 300, /[34] min behind the relay's.*expired after \d+ s/],
    [55, 300, /^$/],
    [-600, undefined, /^$/],
  ])('shows a sender whose clock is %i minutes off, with a TTL of %s', async (minutes, ttl, warning) => {
    const context = clientContext({ ...keys, connect: (await testRelay()).address });
    const warnings = [];
    await clientOver({ ...context, challenge, now: () => Date.now() + minutes * 60_000 }).copy('x', {
      ttl,
      onWarning: ({ message }) => warnings.push(message),
    });
    expect(warnings.join()).toMatch(warning);
  });
});
