// Getting the keys: by a code from `pk invite`, or by the token of `pk ui`.
import { encodeRecord } from '../client/devices/device-file.js';
import { Candidate } from '../client/devices/enrol.js';
import { join } from '../client/devices/pairing.js';
import { fingerprintOf } from '../protocol/devices/entry.js';
import { PkError } from '../protocol/errors.js';
import type { SharedKeys } from '../protocol/sealing/pairing.js';
import { announce, byId, input, part, sentence } from './dom.js';
import { parseCredentials, saveCredentials, type Credentials } from './identity.js';
import { askForLastingStorage, offerInstallationBeforeJoining } from './install.js';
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

/**
 * Shows the form until a join has succeeded. A `scanned` code only fills it in: anybody can send such a link, and would
 * get all that this device then sends. So the relay hears nothing before the user has compared the code and agreed.
 */
export function askToJoin(
  scanned?: string,
  problem?: unknown,
): Promise<{ identity: Credentials; isRemembered: boolean }> {
  const form = byId('join', HTMLFormElement);
  const submit = byId('join-button', HTMLButtonElement);
  form.hidden = false;
  input('device').value = guessDevice();
  input('code').value = scanned ?? '';
  part('typing').hidden = scanned !== undefined;
  part('scanned').hidden = scanned === undefined;
  part('install-first').hidden = !offerInstallationBeforeJoining();
  if (scanned === undefined) input('code').focus();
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
      const isRemembered = input('remember').checked;
      const keep = (shared: SharedKeys): Promise<void> =>
        Promise.resolve(saveCredentials(identityOf(shared), isRemembered));
      const identity = identityOf(
        await join(dialer, code, keep, undefined, { ...candidate.publicKeys, browser: true }),
      );
      if (isRemembered) askForLastingStorage();
      announce(`Joined the group ${fingerprintOf(identity.signPk)}`);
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
  });
}
