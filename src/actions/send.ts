import { Holder } from '../../client/links/holder.js';
import { send } from '../../client/links/make.js';
import { PkError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import { callOf, configOf, type Invocation } from '../invocation.js';
import { askLink, askPassword, configIfAny } from '../links/asking.js';
import { baseOfLinks } from '../links/base.js';
import { outsiderWith } from '../links/outsider.js';
import { lifeLeft, showLink } from '../links/show.js';
import { isAnnounced } from '../setup/nearby.js';
import { LOCAL_ONLY, obstacle, reachOf } from '../setup/reach.js';
import { escapeText, shellWord } from '../terminal/escape.js';
import { compressionOf, inputOf } from './copy.js';

async function answerRequest(invocation: Invocation, given: string): Promise<void> {
  const { flags, reporter } = invocation;
  const idle = (['ttl', 'once', 'password', 'code', 'compress'] as const).find((name) => flags[name]);
  if (idle)
    throw new PkError('usage', `-${idle} does not go with -to: whoever made the request has set its terms`);
  const config = configIfAny(invocation);
  const { surroundings, address } = await outsiderWith(
    given === '-' ? await askLink(invocation) : given,
    config,
  );
  const { content, ...input } = await inputOf(invocation, config);
  const { size } = await new Holder(surroundings, address).upload(content, {
    ...callOf(invocation),
    ...input,
  });
  await reporter.done(
    { event: 'uploaded', size },
    `Sent ${formatSize(size)}. The relay has stored it, and only the request's group can open it.`,
  );
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, operands, reporter } = invocation;
  if (flags.to !== undefined) return answerRequest(invocation, flags.to);
  const config = configOf(invocation);
  const context = clientContext(config);
  const isInputTaken = !flags.clipboard && operands.every((operand) => operand === '-');
  const password = flags.password && (await askPassword(invocation, { isNew: true, isInputTaken }));

  async function onCode(code: string): Promise<void> {
    const reach = await reachOf(config);
    const address = (reach.open === 'everywhere' && reach.elsewhere[0]) || reach.endpoint.text;
    const command = `pk receive ${shellWord(address)} ${code}`;
    reporter.note('Whoever runs this first gets it. With `-o .` it is saved. The code lasts ten minutes.');
    if (reach.isLocalOnly) reporter.note(LOCAL_ONLY);
    if (reporter.isWatched && (await isAnnounced(config, reach)))
      reporter.note(`They can leave out the address: pk receive ${code}`);
    for (const line of obstacle(reach)?.split('\n') ?? []) reporter.note(line);
    await reporter.answer([{ event: 'code', code, address, command }], `${escapeText(command)}\n`);
  }

  const { content, ...input } = await inputOf(invocation, config);
  const { ttl, once } = flags;
  const options = {
    ...callOf(invocation),
    ...input,
    ttl,
    once,
    password,
    compress: compressionOf(invocation, config, input),
    onCode: flags.code && onCode,
  };
  const sent = await send(context, baseOfLinks(config), content, options);
  const report = { event: 'sent', ...sent, once: once ?? false };
  if (flags.code)
    return reporter.done(
      { ...report, link: undefined },
      'The code was typed, and its receiver has the link.',
    );
  await showLink(invocation, report, [
    `Whoever has this link${password ? ' and its password' : ''} can fetch ${formatSize(sent.size)}${once ? ', once,' : ''} for ${lifeLeft(sent)}.`,
    `They ${sent.link.startsWith('pk:') ? '' : 'open it, or '}run: pk receive ${isInputTaken ? '' : '-o . '}'LINK'`,
  ]);
}
