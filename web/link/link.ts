// The page for a link. It has no use for the browser's stored keys, and imports nothing that reads them.
import type { ClipInfo } from '../../client/clips/info.js';
import { Holder } from '../../client/links/holder.js';
import { formatLink, parseLink } from '../../protocol/links/address.js';
import { input, part, sentence, showProblem } from '../dom.js';
import { surroundings } from '../surroundings.js';
import { offerClip } from './clip.js';
import { offerRequest } from './request.js';
import { hasEnded, say, show, showFailure } from './view.js';

async function unlock(holder: Holder): Promise<ClipInfo> {
  await holder.knock({});
  show('locked');
  for (;;) {
    input('password').focus();
    input('password').select();
    await new Promise((resolve) => part('locked').addEventListener('submit', resolve, { once: true }));
    say('password-error', '');
    say('unlock', 'Checking…');
    // Stretching the password holds up the page, which should be drawn first.
    await new Promise((resolve) => setTimeout(resolve, 30));
    try {
      holder.usePassword(input('password').value);
      const info = await holder.describe({});
      input('password').value = '';
      return info;
    } catch (error) {
      if (hasEnded(error)) throw error;
      say('password-error', sentence(error));
      say('unlock', 'Unlock');
    }
  }
}

async function open(): Promise<void> {
  const address = parseLink(location.href);
  // The page talks only to the place that served it, so a link that names another is never followed.
  if (new URL(address.base).origin === location.origin) history.replaceState(null, '', formatLink(address));
  const holder = new Holder(surroundings(), address);
  if (address.kind === 'request') return offerRequest(holder);
  offerClip(holder, await (address.kind === 'password' ? unlock(holder) : holder.describe({})));
}

addEventListener('hashchange', () => location.reload());
part('insecure').hidden = part('network').hidden = isSecureContext;
part('secure').hidden = !isSecureContext;
part('trust').classList.toggle('notice', !isSecureContext);
say('host', location.host);
part('locked').onsubmit = (event) => event.preventDefault();
part('reload').onclick = () => location.reload();
part('dismiss').onclick = () => showProblem();
open().catch(showFailure);
