// Hands a link over by a short code, as a pairing hands over the keys.
import { PkError } from '../../protocol/errors.js';
import { formatLink, parseLink, type LinkAddress } from '../../protocol/links/address.js';
import { giveLink, takeLink } from '../../protocol/sealing/pairing.js';
import { withDialer } from '../connection/dialer.js';
import { accept, offer } from '../connection/invitation.js';
import type { CallOptions, Context, Surroundings } from '../context.js';

export function giveByCode(
  context: Context,
  address: LinkAddress,
  onCode: (code: string) => void | Promise<void>,
  options: CallOptions,
): Promise<void> {
  return withDialer(context, { ...options, channel: '' }, (dialer) =>
    offer(
      context,
      dialer,
      'link',
      ({ code }) => onCode(code),
      (party) => giveLink(party, formatLink(address)),
    ),
  );
}

/** Its `base` is not to be used: the clip is at the relay that the code was typed for. */
export async function linkByCode(
  surroundings: Surroundings,
  code: string,
  signal?: AbortSignal,
): Promise<LinkAddress> {
  const address = parseLink(await accept(surroundings, code, 'link', signal, takeLink));
  if (address.kind === 'request') throw new PkError('link', 'the code gave a request, and no clip');
  return address;
}
