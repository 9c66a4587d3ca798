import fs from 'node:fs';
import { expect, test } from 'vitest';
import { connect } from '../../client/connection/connection.js';
import { nodePlatform } from '../../client/node/platform.js';
import { PkError } from '../../protocol/errors.js';
import { asPkError, explain } from '../../src/terminal/advice.js';
import { failureOf } from '../support/bytes.js';
import { temporaryFolder } from '../support/sandbox.js';

test('an error’s own advice replaces the usual one', () => {
  const said = (advice) => explain(new PkError('busy', 'it is full', { advice }));
  expect([undefined, 'Wait', ''].map(said)).toEqual([
    'it is full. Try again in a moment.',
    'it is full. Wait.',
    'it is full.',
  ]);
});

test('a refusal by the system is no fault in pk, and anything else that is unforeseen is', async () => {
  const missing = `${temporaryFolder()}/missing`;
  expect(explain(asPkError(await failureOf(fs.promises.stat(missing))))).toBe(
    `the system refused stat ${missing}: no such file or folder.`,
  );
  expect(explain(asPkError(await failureOf(import(/* @vite-ignore */ missing))))).toMatch(/Install pk again/);
  expect(explain(asPkError(new TypeError('x')))).toMatch(/a fault in pk/);
});

test.each([
  ['certificate.example.org:8075', { code: 'ECONNREFUSED' }, /that -connect names it/],
  ['relay.example.org:8075', { code: 'ENOTFOUND' }, /the host's name in -connect/],
  ['wss://example.org/', { message: 'self-signed certificate' }, /NODE_EXTRA_CA_CERTS/],
  ['ws://example.org:8075/', { message: 'socket hang up' }, /HttpListen/],
])('the advice for not reaching %s follows the cause', async (relay, cause, pattern) => {
  const context = {
    ...nodePlatform(relay, 1),
    connect: () => Promise.reject(Object.assign(new Error(), cause)),
  };
  const error = await failureOf(connect(context, new AbortController().signal));
  expect(explain(error, { connect: '-connect' })).toMatch(pattern);
});
