import { checks } from './checks.ts';
import { commands } from './commands.ts';
import { compare } from './compare.ts';
import { download } from './download.ts';
import { editor } from './editor.ts';
import { growth } from './growth.ts';
import { model } from './model.ts';
import { replay } from './replay.ts';
import { review } from './review.ts';
import { tasks } from './tasks.ts';
import { verdicts } from './verdicts.ts';

const chosen = process.argv.slice(2);
if (chosen[0] === 'replay') await replay(...chosen.slice(1));
else if (chosen[0] === 'model') await model(...chosen.slice(1));
else if (chosen[0] === 'tasks') await tasks(...chosen.slice(1));
else if (chosen[0] === 'verdicts') verdicts(...chosen.slice(1));
else {
  for (const [name, run] of Object.entries({
    compare,
    commands,
    download,
    editor,
    review,
    checks,
    tasks,
    growth,
  })) {
    if (chosen.length === 0 || chosen.includes(name)) await run();
  }
}
