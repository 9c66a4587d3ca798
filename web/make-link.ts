// Gives a clip to someone with no keys.
import { iterate } from '../client/client.js';
import type { ClipInfo } from '../client/clips/info.js';
import type { Context } from '../client/context.js';
import { send } from '../client/links/make.js';
import { isTooLargeForPage } from '../client/links/page-limit.js';
import { copyToClipboard } from './clipboard.js';
import { confirmed } from './dialog.js';
import { announce, element } from './dom.js';
import type { Supply } from './saving/save.js';
import { transferring } from './transfers.js';

export async function makeLink(context: Context, info: ClipInfo, supply: Supply): Promise<void> {
  const { name, file, size } = info;
  const base = new URL('.', location.href).href;
  const note = element('input', {
    autocomplete: 'off',
    maxLength: 300,
    placeholder: 'From Sam: the contract',
  });
  const once = element('input', { type: 'checkbox' });
  const terms = [
    element('p', {}, 'Whoever has the link can fetch this clip, and nothing else, for a day.'),
    ...(isTooLargeForPage(base, size)
      ? [
          element(
            'p',
            { className: 'notice' },
            'It is too large for a browser over plain HTTP. Its receiver will need pk receive.',
          ),
        ]
      : []),
    element('label', {}, 'A note for them (optional)', note),
    element('label', { className: 'check' }, once, ' It works only once'),
  ];
  await confirmed('Make a link?', 'Make the link', terms, () => undefined);
  const options = {
    name,
    file,
    size,
    note: note.value.trim(),
    once: once.checked,
    compress: file !== undefined,
  };
  const { link } = await transferring('Making the link', (call) =>
    send(
      context,
      () => base,
      iterate((sink) => supply(sink, call), call),
      { ...call, ...options },
    ),
  );
  const shown = element('p', { className: 'address' }, link);
  await confirmed('The link is ready', 'Copy the link', [shown], () =>
    copyToClipboard(Promise.resolve(new Blob([link])), { ...info, name: undefined }, false, link),
  );
  announce('Copied');
}
