// The command with `copy` at hand, since start-up is most of a small one.
import * as copy from '../actions/copy.js';
import { LOADERS } from '../loaders.js';

LOADERS.copy = () => copy;

export { main } from '../main.js';
