// The start of the npm package's command.
import fs from 'node:fs';
import path from 'node:path';
import { launch } from './launch.js';

launch((name) => {
  const filename = path.join(__dirname, name);
  return { source: fs.readFileSync(filename), filename, load: require };
});
