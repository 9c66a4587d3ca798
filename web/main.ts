// The page: get the keys, then show the board.
import { leave } from '../client/devices/change.js';
import { hasCode } from '../protocol/errors.js';
import { SECOND } from '../protocol/units.js';
import { Board } from './board.js';
import { setUpComposer } from './composer.js';
import { confirmed } from './dialog.js';
import { acting, element, input, part, sentence, showProblem } from './dom.js';
import { showGroup } from './group.js';
import {
  contextOf,
  forgetCredentials,
  loadCredentials,
  saveCredentials,
  whyNoCredentials,
  type Credentials,
} from './identity.js';
import { askForLastingStorage, offerInstallation } from './install.js';
import { askToJoin, redeemToken } from './join.js';
import { doWithoutWorker } from './saving/save.js';
import { offerShare } from './share-target.js';
import { sweepSpools } from './spool.js';

const LEAVING_TIME = 5 * SECOND;

/** A code or a token rides in the fragment, which no server sees. It leaves the address bar and the history at once. */
function takeFragment(): string {
  const fragment = location.hash.slice(1);
  history.replaceState(history.state, '', location.pathname);
  return fragment;
}

async function identify(fragment: string): Promise<{ identity: Credentials; isRemembered: boolean }> {
  const stored = loadCredentials();
  if (fragment.startsWith('token=')) {
    try {
      return { identity: await redeemToken(fragment.slice('token='.length)), isRemembered: false };
    } catch (error) {
      return stored ?? askToJoin(undefined, error);
    }
  }
  // A link never replaces keys that are here: whoever made it would then get all that is sent.
  if (stored && fragment)
    showProblem(new Error('this device has keys already. To use that code, forget the device first'));
  return stored ?? askToJoin(fragment || undefined, whyNoCredentials());
}

// A link with a slash after its id gets this page. It goes on to its own before any key is read.
const [, id] = /\/([a-z2-7]{26})\/$/i.exec(location.pathname) ?? [];
if (id && /^#[a-z2-7]/i.test(location.hash) && !/^#\d+-|^#token=/.test(location.hash)) {
  location.replace(`../${id}${location.hash}`);
  await new Promise(() => undefined);
}

const fragment = takeFragment();
addEventListener('hashchange', () => location.reload());
part('starting').hidden = true;
part('insecure').hidden = isSecureContext;
part('problem').lastElementChild?.addEventListener('click', () => showProblem());

const hadKeys = loadCredentials() !== undefined;
const { identity, isRemembered } = await identify(fragment);
const context = contextOf(identity);
const board = new Board(context, identity.channel, identity.bridge === undefined);
showGroup(context, identity);
const sender = setUpComposer(context, {
  channel: () => board.channel,

  onSent: board.refresh,
});

part('board').hidden = part('forget').hidden = false;

// A worker of pk ui's would outlive it, on a port that any program can take.
if (identity.bridge === undefined) void offerInstallation();
else doWithoutWorker();
sweepSpools().catch(() => undefined);
offerShare(sender).catch(showProblem);

// The next program on that loopback port could read what pk ui's page had remembered.
part('remembering').hidden = identity.bridge !== undefined;
input('remembered').checked = isRemembered;
input('remembered').onchange = () => {
  saveCredentials(loadCredentials()?.identity ?? identity, input('remembered').checked);
  if (input('remembered').checked) askForLastingStorage();
};

// Other tabs hold the keys too, in memory and in their own storage.
const tabs = new BroadcastChannel(location.pathname);
const forget = (): void => {
  forgetCredentials();
  location.reload();
};
tabs.onmessage = forget;

/** A code that was scanned while the old keys were here is still good, and fills the form in. */
function startOver(): void {
  tabs.postMessage('forget');
  if (fragment && !fragment.startsWith('token=') && hadKeys) history.replaceState(null, '', `#${fragment}`);
  forget();
}
part('rejoin').onclick = startOver;
part('forget').onclick = acting(async () => {
  const warning = element(
    'p',
    {},
    'Its keys are wiped from this browser. To come back, it needs a new invitation.',
  );
  await confirmed('Forget this device?', 'Forget it', [warning], () => undefined);
  // The page of pk ui is its machine's device, which stays.
  if (identity.bridge === undefined && context.identity.membership?.record && !(await leaveGroup())) return;
  startOver();
});

/** Returns whether to go on. Once the keys are gone, only another device can take this one off the roster. */
function leaveGroup(): Promise<boolean> {
  return leave({ ...context, retryTime: LEAVING_TIME }, {}).then(
    () => true,
    (error: unknown) =>
      hasCode(error, 'revoked') ||
      confirm(
        `${sentence(error)}\n\nForget the keys anyway? This device then stays on the roster, until you run pk revoke "${context.identity.name()}".`,
      ),
  );
}
