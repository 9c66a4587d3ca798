// What a relay keeps for ACME: an account for each authority, and a certificate for each authority and name.
import { createHash, generateKeyPairSync } from 'node:crypto';
import * as v from 'valibot';
import { PkError } from '../../protocol/errors.js';
import { LAST_TIME } from '../../protocol/units.js';
import type { Records } from '../store/records.js';
import type { AcmeSettings } from './settings.js';

const VERSION = 1;

const time = v.pipe(v.number(), v.minValue(0), v.maxValue(LAST_TIME));

const ACCOUNT = v.object({ version: v.literal(VERSION), key: v.string() });

const STATE = v.object({
  version: v.literal(VERSION),
  pair: v.optional(v.object({ cert: v.string(), key: v.string() })),
  /** The address of the terms that were last accepted. */
  terms: v.optional(v.string()),
  /** Since the last good certificate. A try is counted before it begins, so a crash counts too. */
  tries: v.optional(
    v.object({
      count: v.pipe(v.number(), v.safeInteger(), v.minValue(1)),
      last: time,
      next: time,
      /** Until when the authority has asked to be left alone. */
      busyUntil: v.optional(time),
      /** Absent while the try is under way. */
      failure: v.optional(v.string()),
    }),
  ),
});

export type AcmeState = Omit<v.InferOutput<typeof STATE>, 'version'>;

const idOf = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 32);

const accountKey = ({ directory }: AcmeSettings): string => `acme-account.${idOf(directory)}`;

export const stateKey = ({ directory, domain }: AcmeSettings): string =>
  `acme-certificate.${idOf(directory)}.${idOf(domain)}`;

function parse<Schema extends v.GenericSchema>(
  schema: Schema,
  key: string,
  value: unknown,
): v.InferOutput<Schema> {
  const { success, output } = v.safeParse(schema, value);
  if (success) return output;
  const isNewer = v.is(v.object({ version: v.pipe(v.number(), v.gtValue(VERSION)) }), value);
  throw new PkError(
    'store',
    `records/${key}.json in the data folder is ${isNewer ? 'from a newer pk' : 'damaged'}`,
    { advice: `${isNewer ? 'Upgrade pk, or move' : 'Move'} that file out of the folder to start afresh` },
  );
}

export function parseState(settings: AcmeSettings, value: unknown): AcmeState {
  return value === undefined ? {} : parse(STATE, stateKey(settings), value);
}

/** The names are for whoever reads the file. */
export function saveState(records: Records, settings: AcmeSettings, state: AcmeState): Promise<void> {
  const { directory, domain } = settings;
  return records.put(stateKey(settings), { version: VERSION, directory, domain, ...state });
}

export function newPrivateKey(): string {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
}

/** The account's private key, which is stored before the authority hears of it. */
export async function openAccount(records: Records, settings: AcmeSettings): Promise<string> {
  const key = accountKey(settings);
  const fresh = { version: VERSION, directory: settings.directory, key: newPrivateKey() };
  return parse(ACCOUNT, key, await records.create(key, fresh)).key;
}

export function termsOf(directory: string, { terms }: AcmeState): string {
  const { host } = new URL(directory);
  const owner = host.endsWith('.letsencrypt.org') ? "Let's Encrypt" : host;
  return `the terms of ${owner}${terms ? `, at ${terms}` : ''}`;
}
