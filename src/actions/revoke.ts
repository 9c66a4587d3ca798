// `pk revoke` and `pk rotate`.
import { revoke, rotate, type Change, type NamedDevice } from '../../client/devices/change.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';
import { escapeText } from '../terminal/escape.js';
import { agrees } from '../terminal/prompt.js';

const CUT_OFF = `The keys change. piknik, older versions of pk, earlier grants, any copied
configuration file and all open requests will be cut off. \`pk invite\` or a new
\`pk grant\` lets a machine back in.`;

const listed = (heading: string, devices: NamedDevice[]): string[] =>
  devices.length === 0
    ? []
    : [
        [
          heading,
          ...devices.map(
            ({ name, fingerprint, recovery }) =>
              `  ${fingerprint}  ${escapeText(name)}${recovery ? ' (a recovery key)' : ''}`,
          ),
        ].join('\n'),
      ];

const names = (devices: NamedDevice[]): string => escapeText(devices.map(({ name }) => name).join(', '));

function planText({ removes, stays, changesKeys, notPostQuantum = [] }: Change): string {
  const cascade =
    removes.length > 1
      ? ['A device goes with the one that added it. -stay NAME keeps one that you trust.']
      : [];
  const exposed = stays.filter(({ fingerprint }) => notPostQuantum.includes(fingerprint));
  const quantum =
    exposed.length > 0
      ? [
          `The new keys will not be post-quantum on their way to ${names(exposed)},\nand they lead to the earlier ones. \`pk status\` will say what changes that.`,
        ]
      : [];
  const ending = changesKeys
    ? CUT_OFF
    : 'This device removes itself. It keeps the keys until another runs `pk rotate`.';
  return `${[...listed('Removed:', removes), ...cascade, ...listed('Staying:', stays), ...quantum, ending].join('\n\n')}\n`;
}

const TOKENS =
  "If a lost machine's configuration had a [[Token]], change its Secret wherever `pk sync -api` runs: no change of keys ends a token.";

function outcomeText({ removes, changesKeys, setAside }: Change): string {
  if (!changesKeys && removes.length === 0) return 'That device has been revoked already.';
  if (!changesKeys)
    return `This device has left the group.${setAside ? `\nIts keys are now in ${escapeText(setAside)}. Delete that, and the configuration file, before you give this machine away.` : ''}`;
  const done = `the keys. The devices that stay take them up by themselves.`;
  return removes.length > 0 ? `Revoked ${names(removes)}, and changed ${done}\n${TOKENS}` : `Changed ${done}`;
}

export async function run(invocation: Invocation): Promise<void> {
  const {
    action,
    operands: [name = ''],
    flags,
    reporter,
    signal,
  } = invocation;
  const confirm = async (change: Change): Promise<boolean> => {
    await reporter.answer([{ event: 'plan', ...change }], planText(change));
    return flags.yes === true || agrees(signal);
  };
  const [context, options] = [contextOf(invocation), { ...callOf(invocation), confirm, stay: flags.stay }];
  const change = await (action === 'revoke' ? revoke(context, name, options) : rotate(context, options));
  await reporter.answer(
    [{ event: action === 'revoke' ? 'revoked' : 'rotated', ...change }],
    `${outcomeText(change)}\n`,
  );
  if (change.removes.some(({ recovery }) => recovery))
    reporter.warn(
      `the sheet of ${names(change.removes.filter(({ recovery }) => recovery))} no longer works. \`pk recovery\` makes a new one`,
      true,
    );
  const sheets = change.stays.filter(({ recovery }) => recovery);
  if (change.changesKeys && change.removes.length > 0 && sheets.length > 0)
    reporter.warn(
      `the sheet of ${names(sheets)} still works. If a lost machine had a copy, run \`pk recovery\`, and revoke the old key`,
      true,
    );
  if (action === 'revoke' && change.soleFullDevice)
    reporter.warn(
      'the group has one full device and no recovery key. If that device is lost, nothing can revoke it: run `pk recovery` on it',
      true,
    );
}
