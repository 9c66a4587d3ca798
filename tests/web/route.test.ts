import { expect, test } from 'vitest';
import { testRelay } from '../support/relay.js';

const ID = 'abcdefghijklmnopqrstuvwxy4';

async function getter() {
  const { httpAddress } = await testRelay({ httpListen: '127.0.0.1:0' });
  return (path) => fetch(`http://${httpAddress}/${path}`);
}

test("an id at the end of any path gets the link's page, under the main page's policy", async () => {
  const get = await getter();
  const policy = (await get('')).headers.get('content-security-policy');
  expect(policy).toContain("default-src 'none'");
  for (const path of [ID, `a/b/${ID}?from=mail`, ID.toUpperCase(), `${ID}%23abc`]) {
    const response = await get(path);
    expect(await response.text()).toContain('src="link.js"');
    expect(response.headers.get('content-security-policy')).toBe(policy);
    expect(response.headers.get('x-robots-tag')).toContain('noindex');
  }
  for (const path of [ID.slice(1), `${ID}a`, `${ID.slice(1)}1`]) expect((await get(path)).status).toBe(404);
});

test("the link's script has no code that reaches a browser's storage", async () => {
  const get = await getter();
  const storage = /localStorage|sessionStorage|indexedDB|BroadcastChannel|\.cookie/;
  expect(storage.test(await (await get('main.js')).text())).toBe(true);
  const script = await (await get('link.js')).text();
  expect(script.includes('This link has expired')).toBe(true);
  expect(storage.exec(script)?.[0]).toBeUndefined();
});
