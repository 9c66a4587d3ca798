// One try for a certificate (RFC 8555, section 7). Only this file loads the ACME client.
import { setTimeout as sleep } from 'node:timers/promises';
import type acme from 'acme-client';
import { HOUR, SECOND } from '../../protocol/units.js';
import type { KeyPair } from '../listeners/certificate.js';
import type { AcmeSettings } from './settings.js';
import { newPrivateKey } from './state.js';
import { createTransport, type Transport } from './transport.js';

export interface Attempt extends AcmeSettings {
  accountKey: string;
  /** The id of the certificate that is renewed, for an authority that has ARI. */
  replaces?: string;
  signal: AbortSignal;
  /** Called before the terms are accepted. */
  onTerms: (terms: string | undefined) => void;
  onBusy: (wait: number) => void;
  proveByTls: (proof: KeyPair) => void;
  /** If it is given, it is preferred. */
  proveByHttp?: (token: string, proof: string) => void;
}

/** The longest name that fits a certificate's subject. A longer one is only among its alternative names. */
const MAX_COMMON_NAME = 64;

/** A plain import would rise to the top of the library's bundle, and load with it. */
const library = async (): Promise<typeof acme> => (await import('acme-client')).default;

interface Polling {
  signal: AbortSignal;
  /** What the last answer's Retry-After asks for (RFC 8555, sections 7.4 and 7.5.1). */
  wait: number;
}

async function settled<Item extends { status: string }>(
  ask: () => Promise<Item | undefined>,
  polling: Polling,
): Promise<Item> {
  for (let pause = SECOND / 4; ; pause = Math.min(2 * pause, 4 * SECOND)) {
    // A timer that is too long fires at once. The try is over well before an hour.
    await sleep(Math.min(Math.max(pause, polling.wait), HOUR), undefined, { signal: polling.signal });
    const item = await ask();
    if (item && !['pending', 'processing'].includes(item.status)) return item;
  }
}

const detailOf = (problem: object | undefined): string =>
  problem && 'detail' in problem ? String(problem.detail) : 'it gives no reason';

async function prove(
  client: acme.Client,
  order: acme.Order,
  attempt: Attempt,
  polling: Polling,
): Promise<void> {
  const { domain, proveByTls, proveByHttp } = attempt;
  const ask = async (): Promise<acme.Authorization | undefined> => (await client.getAuthorizations(order))[0];
  const authorization = await ask();
  if (!authorization || authorization.status === 'valid') return;
  const offered = (type: string): acme.Authorization['challenges'][number] | undefined =>
    authorization.challenges.find((each) => each.type === type);
  const byHttp = proveByHttp && offered('http-01');
  const challenge = byHttp ?? offered('tls-alpn-01');
  if (!challenge)
    throw new Error('it does not offer the challenge tls-alpn-01. Every other try uses port 80');

  const proof = await client.getChallengeKeyAuthorization(challenge);
  if (byHttp) proveByHttp(challenge.token, proof);
  else {
    const { crypto } = await library();
    // Of the same type as the relay's own key, or OpenSSL would keep both and choose.
    const [key, cert] = await crypto.createAlpnCertificate(authorization, proof, newPrivateKey());
    proveByTls({ key: key.toString(), cert: cert.toString() });
  }
  await client.completeChallenge(challenge);
  const { status, challenges } = await settled(ask, polling);
  if (status === 'valid') return;
  const reason = detailOf(challenges.find(({ error }) => error)?.error);
  throw new Error(
    `check that ${domain} leads to this machine, and that port ${byHttp ? 80 : 443} is open. The authority says: ${reason}`,
  );
}

export async function orderCertificate(attempt: Attempt): Promise<KeyPair> {
  const { domain, directory, email, accountKey, signal } = attempt;
  const { Client, crypto } = await library();
  const client = new Client({ directoryUrl: directory, accountKey });
  const polling = { signal, wait: 0 };
  (client as unknown as { http: { request: Transport } }).http.request = createTransport(
    signal,
    (wait, isBusy) => {
      polling.wait = wait;
      if (isBusy) attempt.onBusy(wait);
    },
  );
  const terms: unknown = await client.getTermsOfServiceUrl().catch((cause: unknown) => {
    throw cause instanceof TypeError ? new Error(`${directory} is no ACME directory`, { cause }) : cause;
  });
  attempt.onTerms(typeof terms === 'string' ? terms : undefined);
  await client.createAccount({ termsOfServiceAgreed: true, contact: email ? [`mailto:${email}`] : [] });

  const wanted = { identifiers: [{ type: 'dns', value: domain }], replaces: attempt.replaces };
  const order = await client.createOrder(wanted);
  await prove(client, order, attempt, polling);
  const ask = (): Promise<acme.Order> => client.getOrder(order);
  await settled(ask, polling);

  const key = newPrivateKey();
  const commonName = domain.length <= MAX_COMMON_NAME ? domain : undefined;
  const [, request] = await crypto.createCsr({ commonName, altNames: [domain] }, key);
  await client.finalizeOrder(order, request);
  const finished = await settled(ask, polling);
  if (finished.status !== 'valid') throw new Error(`the order was refused: ${detailOf(finished.error)}`);
  return { key, cert: await client.getCertificate(finished) };
}
