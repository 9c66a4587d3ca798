import { devices, type DeviceInfo } from '../../client/devices/list.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';
import { describeRights } from '../setup/rights.js';
import { formatAge, formatTable } from '../terminal/table.js';

function row(device: DeviceInfo): string[] {
  const { name, self, fingerprint, addedBy, added, lastSeen, hasNewestKeys, left, recovery } = device;
  return [
    self ? `${name} *` : name,
    fingerprint,
    left ? 'has left' : recovery ? 'recovery key' : describeRights(device),
    `${new Date(added).toISOString().slice(0, 10)}${addedBy === undefined ? '' : ` by ${addedBy}`}`,
    lastSeen === undefined ? '-' : formatAge(lastSeen),
    recovery ? '-' : hasNewestKeys ? 'newest' : 'behind',
  ];
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter } = invocation;
  const all = await devices(contextOf(invocation), { ...callOf(invocation), trust: flags.trust });
  // It is not cut to the terminal's width: no column can be spared.
  const table = await formatTable(
    ['NAME', 'FINGERPRINT', 'RIGHTS', 'ADDED', 'SEEN', 'KEYS'],
    all.map(row),
    false,
  );
  await reporter.answer(
    all.map((device) => ({ event: 'device', ...device })),
    table,
  );
  reporter.note('* is this device.');

  const full = all.filter(
    (device) =>
      device.full &&
      !device.left &&
      (device.self || device.recovery === true || device.lastSeen !== undefined),
  );
  if (full.length < 2) {
    const who = full[0]
      ? `${full[0].name} is the only full device${all.some((each) => each.full && !each.left && !full.includes(each)) ? ' that has connected' : ''}. If it is lost, nothing`
      : 'no device is a full one, so nothing';
    reporter.warn(
      `${who} can revoke or invite${full[0] ? '. Run `pk recovery`, or add another with `pk invite`' : ''}`,
      true,
    );
  }
  if (flags.trust !== undefined && all.some(({ recovery }) => recovery))
    reporter.warn(
      "a sheet from before knows the relay's old key. Run `pk recovery`, and revoke the old sheet",
      true,
    );
  for (const { name } of all.filter(({ left }) => left))
    reporter.warn(`${name} has left, but still holds the newest keys. \`pk rotate\` changes them`, true);
}
