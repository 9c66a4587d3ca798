import { Holder } from '../../client/links/holder.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { ENDINGS } from '../../protocol/extended/messages.js';
import { formatLink, isUnfinishedLink, looksLikeLink, parseLink } from '../../protocol/links/address.js';
import { formatSize } from '../../protocol/units.js';
import { callOf, type Invocation } from '../invocation.js';
import { askLink, askPassword, configIfAny } from '../links/asking.js';
import { outsiderWith, type LinkOrCode } from '../links/outsider.js';
import { showNote } from '../links/show.js';
import { takeUploads } from '../links/take.js';
import { withOutput } from '../output/choose.js';
import { atRelayNearby, isCode } from '../setup/nearby.js';
import { readLine } from '../terminal/prompt.js';

/** A host's name has a dot or a port, or is localhost. */
const isId = (word: string): boolean => /^[a-z2-7]{4,26}$/i.test(word) && word !== 'localhost';

async function fetch(invocation: Invocation, ticket: () => LinkOrCode | Promise<LinkOrCode>): Promise<void> {
  const { reporter, signal } = invocation;
  const config = configIfAny(invocation);
  const onResume = (bytes: number): void =>
    reporter.note(`Going on from ${formatSize(bytes)}, which an earlier run had saved.`);
  // The output is checked first, since a code works only once.
  await withOutput(
    invocation,
    config,
    async (open, call) => {
      const given = await ticket();
      const { surroundings, address } = await (typeof given === 'string' || given.address
        ? outsiderWith(given, config, signal)
        : atRelayNearby(given.code, 'receive', signal, (address) =>
            outsiderWith({ ...given, address }, config, signal),
          ));
      const holder = new Holder(surroundings, address);
      const fetchIt = async (): ReturnType<Holder['fetch']> => {
        if (address.kind === 'password') {
          await holder.knock(callOf(invocation));
          holder.usePassword(await askPassword(invocation));
        }
        return holder.fetch(open, {
          ...call,
          onResume,
          onClip: ({ note }) => showNote(invocation, note),
        });
      };
      const info = await fetchIt().catch((error: unknown) => {
        if (typeof given !== 'string' && !hasCode(error, ...ENDINGS))
          reporter.warn(
            `the code is used up. To try again, use the link that it gave: ${formatLink(address)}`,
            true,
          );
        throw error;
      });
      return { event: 'received', ...info, channel: undefined };
    },
    { isForeign: true },
  );
}

export async function run(invocation: Invocation): Promise<void> {
  const { operands, signal } = invocation;
  const text = (operands[0] ?? '-') === '-' ? await askLink(invocation) : operands.join(' ');
  if (isCode(text)) return fetch(invocation, () => ({ address: '', code: text }));
  const [first = '', ...rest] = (operands[0] ?? '-') === '-' ? text.split(/\s+/) : operands;
  const isLink = looksLikeLink(text) && !/^pk:\/\/[^/]*\/?$/i.test(first);
  if (operands.length > 1 && isLink && looksLikeLink(first) && !isUnfinishedLink(first))
    throw new PkError('usage', 'too many operands: a link needs nothing beside it', {
      advice: 'Name the place to save it with -o PATH',
    });
  if (isLink ? parseLink(text).kind === 'request' : rest.length === 0 && isId(first))
    return takeUploads(invocation, text);
  if (isLink || first.includes('#')) return fetch(invocation, () => text);
  return fetch(invocation, async () => ({
    address: first,
    code: rest.join(' ') || (await readLine('Code: ', false, signal)),
  }));
}
