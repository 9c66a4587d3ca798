// A browser that has joined a relay's group, by a typed code.
import { launch } from './browsers.js';
import { loopbackCertificate } from './certificates.js';
import { testRelay } from './relay.js';

export async function relayWithPage(scheme, config = {}) {
  const pair = scheme === 'https' && loopbackCertificate();
  const tls = pair && { tlsCert: pair.cert, tlsKey: pair.key };
  const relay = await testRelay({ httpListen: '127.0.0.1:0', ...tls, ...config });
  return { relay, url: `${scheme}://${relay.httpAddress}/` };
}

export async function joinedPage(engine, relay, url, options = {}) {
  const inviter = relay.machine().start(['invite', '-json']);
  const page = await launch(engine, options);
  await page.open(url);
  await inviter.until('stdout', /\n/);
  await page.type('#code', JSON.parse(inviter.read('stdout')).code);
  await page.press('Join');
  await page.shows('#connection', /^Connected/);
  return page;
}
