// Getting the keys: by a code from `pk invite`, or by the token of `pk ui`.
import { leave } from '../client/devices/change.js';
import { encodeRecord } from '../client/devices/device-file.js';
import { Candidate } from '../client/devices/enrol.js';
import { join } from '../client/devices/pairing.js';
import { fingerprintOf } from '../protocol/devices/entry.js';
import { PkError } from '../protocol/errors.js';
import type { SharedKeys } from '../protocol/sealing/pairing.js';
import { confirmed } from './dialog.js';
import { byId, element, input, part, sentence } from './dom.js';
import { contextOf, parseCredentials, saveCredentials, type Credentials } from './identity.js';
import { surroundings } from './surroundings.js';

function guessDevice(): string {
  const first = (names: string[]): string | undefined =>
    names.find((name) => navigator.userAgent.includes(name));
  const system = first(['iPhone', 'iPad', 'Android', 'Windows', 'Mac', 'Linux']);
  const browser = first(['Firefox', 'Edg', 'Chrome', 'Safari'])?.replace('Edg', 'Edge') ?? 'Browser';
  return system ? `${browser} on ${system}` : browser;
}

export async function redeemToken(token: string): Promise<Credentials> {
  // The page's own policy of no referrer would also blank the Origin, which pk ui checks.
  const response = await fetch('keys', {
    method: 'POST',
    headers: { 'x-pk-token': token },
    referrerPolicy: 'same-origin',
  });
  if (!response.ok) throw new PkError('code', 'that link has been used. Run pk ui again for a new one');
  const identity = parseCredentials(await response.text());
  saveCredentials(identity, false);
  return identity;
}

/** Anybody can send a link, and would get all that this device then sends. Returns whether to remember the device. */
function askAboutGroup(identity: Credentials): Promise<boolean> {
  const remember = element('input', { type: 'checkbox', checked: true });
  const details = [
    element(
      'p',
      {},
      element('bdi', { className: 'name' }, identity.inviter),
      ' invites this device to the group',
    ),
    element('p', { className: 'address' }, fingerprintOf(identity.signPk)),
    element(
      'p',
      { className: 'hint' },
      'That group gets all that you send here. Join only if your own pk invite shows this fingerprint.',
    ),
    element('label', { className: 'check' }, remember, ' Remember this device'),
  ];
  return confirmed('Join this group?', 'Join the group', details, () => remember.checked).catch(() => {
    leave(contextOf(identity, false), {}).catch(() => undefined);
    input('code').value = '';
    throw new PkError('aborted', 'this device did not join');
  });
}

/** Shows the form until a join has succeeded. With a `scanned` code, it starts at once, and asks before it keeps anything. */
export function askToJoin(
  scanned?: string,
  problem?: unknown,
): Promise<{ identity: Credentials; isRemembered: boolean }> {
  const form = byId('join', HTMLFormElement);
  const submit = byId('join-button', HTMLButtonElement);
  form.hidden = false;
  input('device').value = guessDevice();
  input('code').value = scanned ?? '';
  input('code').focus();
  part('join-error').textContent = problem ? sentence(problem) : '';

  return new Promise((resolve) => {
    async function attempt(): Promise<void> {
      const [device, code] = [input('device').value, input('code').value];
      const dialer = { ...surroundings(), name: device };
      const candidate = new Candidate(dialer);
      const identityOf = ({ roster, ...shared }: SharedKeys): Credentials => {
        const record = roster && encodeRecord(candidate.recordIn(shared.signPk, roster));
        return { ...shared, device, record, inviter: shared.device };
      };
      let isRemembered = input('remember').checked;
      // A person may think for longer than a pairing waits, so keys from a link wait in memory.
      const keep = (shared: SharedKeys): Promise<void> =>
        Promise.resolve(code === scanned ? undefined : saveCredentials(identityOf(shared), isRemembered));
      const identity = identityOf(
        await join(dialer, code, keep, undefined, { ...candidate.publicKeys, browser: true }),
      );
      if (code === scanned) {
        isRemembered = await askAboutGroup(identity);
        saveCredentials(identity, isRemembered);
      }
      form.hidden = true;
      form.reset();
      resolve({ identity, isRemembered });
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
