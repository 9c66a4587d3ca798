// The start of the npm package's command.
import fs from 'node:fs';
import path from 'node:path';
import { launch } from './launch.js';

const filename = path.join(__dirname, 'command.js');
launch(fs.readFileSync(filename), filename, require);
