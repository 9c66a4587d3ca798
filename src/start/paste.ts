// The command with `paste` at hand, since start-up is most of a small one.
import * as paste from '../actions/paste.js';
import { LOADERS } from '../loaders.js';

LOADERS.paste = LOADERS.move = () => paste;

export { main } from '../main.js';
