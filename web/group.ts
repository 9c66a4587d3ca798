// Whose clipboard this is: the group's fingerprint, who invited this device, and the other devices.
import type { GroupContext } from '../client/devices/identity.js';
import { devices, type DeviceInfo } from '../client/devices/list.js';
import { fingerprintOf } from '../protocol/devices/entry.js';
import { formatDuration, MINUTE } from '../protocol/units.js';
import { byId, element, part, sentence } from './dom.js';
import type { Credentials } from './identity.js';

function row({ name, self, fingerprint, lastSeen, left }: DeviceInfo): HTMLElement {
  const age = lastSeen === undefined ? undefined : Date.now() - lastSeen;
  const seen =
    age === undefined ? 'never seen' : `seen ${age < MINUTE ? 'just now' : `${formatDuration(age)} ago`}`;
  const state = self ? 'this device' : left ? 'has left' : seen;
  return element(
    'li',
    {},
    element('p', { className: 'name' }, element('bdi', {}, name)),
    element('p', { className: 'hint' }, `${fingerprint} · ${state}`),
  );
}

export function showGroup(context: GroupContext, { signPk, inviter }: Credentials): void {
  const from = inviter ? [', invited by ', element('bdi', {}, inviter)] : [];
  part('group').replaceChildren(`Group ${fingerprintOf(signPk)}`, ...from);
  const [panel, list] = [byId('devices-panel', HTMLDetailsElement), part('devices')];
  panel.ontoggle = () => {
    if (!panel.open) return;
    devices(context, {}).then(
      (all) => list.replaceChildren(...all.map(row)),
      (error: unknown) => list.replaceChildren(element('li', { className: 'hint' }, sentence(error))),
    );
  };
}
