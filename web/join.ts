// Getting the keys: by a code from `pk invite`, or by the token of `pk ui`.
import { encodeRecord } from '../client/devices/device-file.js';
import { Candidate } from '../client/devices/enrol.js';
import { join } from '../client/pairing.js';
import { PkError } from '../protocol/errors.js';
import type { Gift } from '../protocol/sealing/pairing.js';
import { byId, input, part, sentence } from './dom.js';
import { parseIdentity, saveIdentity, type Identity } from './identity.js';
import { surroundings } from './surroundings.js';

function guessDevice(): string {
  const first = (names: string[]): string | undefined =>
    names.find((name) => navigator.userAgent.includes(name));
  const system = first(['iPhone', 'iPad', 'Android', 'Windows', 'Mac', 'Linux']);
  const browser = first(['Firefox', 'Edg', 'Chrome', 'Safari'])?.replace('Edg', 'Edge') ?? 'Browser';
  return system ? `${browser} on ${system}` : browser;
}

export async function redeemToken(token: string): Promise<Identity> {
  // The page's own policy of no referrer would also blank the Origin, which pk ui checks.
  const response = await fetch('keys', {
    method: 'POST',
    headers: { 'x-pk-token': token },
    referrerPolicy: 'same-origin',
  });
  if (!response.ok) throw new PkError('code', 'that link has been used. Run pk ui again for a new one');
  const identity = parseIdentity(await response.text());
  saveIdentity(identity, false);
  return identity;
}

/** Shows the form until a join has succeeded. With a `scanned` code, it tries that at once. */
export function askToJoin(
  scanned?: string,
  problem?: unknown,
): Promise<{ identity: Identity; isRemembered: boolean }> {
  const form = byId('join', HTMLFormElement);
  const submit = byId('join-button', HTMLButtonElement);
  form.hidden = false;
  input('device').value = guessDevice();
  input('code').value = scanned ?? '';
  input('code').focus();
  part('join-error').textContent = problem ? sentence(problem) : '';

  return new Promise((resolve) => {
    async function attempt(): Promise<void> {
      const device = input('device').value;
      const isRemembered = input('remember').checked;
      const dialer = surroundings(device);
      const candidate = new Candidate(dialer);
      const keep = ({ roster, ...gift }: Gift): Promise<void> => {
        const record = roster && encodeRecord(candidate.recordIn(gift.signPk, roster));
        return Promise.resolve(saveIdentity({ ...gift, device, record }, isRemembered));
      };
      const gift = await join(dialer, input('code').value, keep, undefined, {
        ...candidate.publicKeys,
        browser: true,
      });
      form.hidden = true;
      form.reset();
      resolve({ identity: { ...gift, device }, isRemembered });
    }
    form.onsubmit = (event) => {
      event.preventDefault();
      part('join-error').textContent = '';
      Object.assign(submit, { disabled: true, textContent: 'Joining…' });
      attempt()
        .catch((error: unknown) => {
          part('join-error').textContent = sentence(error).replaceAll('`', '');
          input('code').focus();
        })
        .finally(() => Object.assign(submit, { disabled: false, textContent: 'Join' }));
    };
    if (scanned) form.requestSubmit();
  });
}
