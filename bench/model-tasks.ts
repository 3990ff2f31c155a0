// Twenty small tasks for a real model. Each project's test.js fails until its task is done.

const task = (name, request, files, test) => ({
  name,
  request,
  files: {
    'package.json': '{\n  "name": "sample",\n  "scripts": { "test": "node test.js" }\n}\n',
    'test.js': `const assert = require('assert');\nconst fs = require('fs');\n\n${test}\n`,
    ...files,
  },
});

/** A module of one function. */
const single = (name, parameters, body) =>
  `function ${name}(${parameters}) {\n${body.replaceAll(/^/gm, '  ')}\n}\n\nmodule.exports = { ${name} };\n`;

export const TASKS = [
  task(
    'wrong-operator',
    '@math.js add gives the wrong result. Fix it.',
    { 'math.js': single('add', 'a, b', 'return a - b;') },
    "assert.equal(require('./math').add(2, 3), 5);",
  ),
  task(
    'off-by-one',
    '@list.js last should give the last item, but gives undefined. Fix it.',
    { 'list.js': single('last', 'items', 'return items[items.length];') },
    "assert.equal(require('./list').last([1, 2, 3]), 3);",
  ),
  task(
    'typo',
    'Fix the spelling of the greeting in greet.js.',
    { 'greet.js': single('greet', 'name', "return 'Helo, ' + name;") },
    "assert.equal(require('./greet').greet('Al'), 'Hello, Al');",
  ),
  task(
    'constant',
    'Change the port in config.js to 8080.',
    { 'config.js': "module.exports = {\n  host: 'localhost',\n  port: 3000,\n};\n" },
    "assert.deepEqual(require('./config'), { host: 'localhost', port: 8080 });",
  ),
  task(
    'json',
    'Set debug to false in settings.json.',
    { 'settings.json': '{\n  "debug": true,\n  "cache": true\n}\n' },
    "assert.deepEqual(require('./settings.json'), { debug: false, cache: true });",
  ),
  task(
    'new-file',
    'Create square.js, which exports a function square(n) as module.exports = { square }.',
    {},
    "assert.equal(require('./square').square(4), 16);",
  ),
  task(
    'new-folder',
    'Create docs/usage.md, with the heading "# Usage".',
    {},
    "assert.match(fs.readFileSync('docs/usage.md', 'utf8'), /^# Usage/);",
  ),
  task(
    'delete',
    'Delete the file old.js. Nothing uses it.',
    { 'old.js': '// No longer used.\n', 'new.js': '// In use.\n' },
    "assert(!fs.existsSync('old.js') && fs.existsSync('new.js'));",
  ),
  task(
    'move',
    'Rename the file util.js to text.js.',
    { 'util.js': single('shout', 'text', 'return text.toUpperCase();') },
    "assert.equal(require('./text').shout('a'), 'A');\nassert(!fs.existsSync('util.js'));",
  ),
  task(
    'add-function',
    '@math.js Add a function multiply(a, b), and export it.',
    { 'math.js': single('add', 'a, b', 'return a + b;') },
    "const { add, multiply } = require('./math');\nassert.equal(multiply(add(1, 2), 4), 12);",
  ),
  task(
    'edge-case',
    '@mean.js mean should give 0 for an empty list.',
    { 'mean.js': single('mean', 'all', 'return all.reduce((a, b) => a + b, 0) / all.length;') },
    "const { mean } = require('./mean');\nassert.deepEqual([mean([]), mean([2, 4])], [0, 3]);",
  ),
  task(
    'default',
    '@pad.js Give the parameter width the default value 4.',
    { 'pad.js': single('pad', 'text, width', "return text.padStart(width, '0');") },
    "assert.equal(require('./pad').pad('7'), '0007');",
  ),
  task(
    'failing-test',
    'npm test fails. Find out why, and fix the code, not the test.',
    { 'even.js': single('isEven', 'n', 'return n % 2 === 1;') },
    "assert(require('./even').isEven(2), 'isEven in even.js should be true for 2');",
  ),
  task(
    'syntax-error',
    'node double.js gives a syntax error. Fix it.',
    { 'double.js': single('double', 'n', 'return (n * 2;') },
    "assert.equal(require('./double').double(2), 4);",
  ),
  task(
    'search',
    'Find where MAX_RETRIES is defined, and raise it to 5.',
    {
      'src/index.js': "module.exports = require('./net/limits');\n",
      'src/net/limits.js': 'const MAX_RETRIES = 3;\n\nmodule.exports = { MAX_RETRIES };\n',
    },
    "assert.equal(require('./src').MAX_RETRIES, 5);",
  ),
  task(
    'rename',
    '@sum.js Rename the function calc to sum, everywhere in this file.',
    { 'sum.js': single('calc', 'a, b', 'return a + b;') },
    "assert.deepEqual(Object.keys(require('./sum')), ['sum']);",
  ),
  task(
    'two-files',
    'Change the version from 1.0.0 to 1.1.0, in both version.js and README.md.',
    { 'version.js': "module.exports = '1.0.0';\n", 'README.md': '# Sample\n\nVersion 1.0.0\n' },
    "assert.equal(require('./version'), '1.1.0');\nassert.match(fs.readFileSync('README.md', 'utf8'), /Version 1.1.0/);",
  ),
  task(
    'repeated-line',
    '@sign.js isNegative is wrong. Fix it, and leave isPositive as it is.',
    {
      'sign.js':
        'exports.isPositive = (n) => {\n  return n > 0;\n};\n\nexports.isNegative = (n) => {\n  return n > 0;\n};\n',
    },
    "const { isPositive, isNegative } = require('./sign');\nassert(isPositive(1) && isNegative(-1) && !isNegative(1));",
  ),
  task(
    'crlf',
    '@size.js A kilobyte should be 1024 bytes here. Fix it.',
    { 'size.js': single('kilobytes', 'n', 'return n * 1000;').replaceAll('\n', '\r\n') },
    "assert.equal(require('./size').kilobytes(2), 2048);\nassert.doesNotMatch(fs.readFileSync('size.js', 'utf8'), /[^\\r]\\n/);",
  ),
  task(
    'append',
    'Add the line "dist/" to .gitignore, and keep what is there.',
    { '.gitignore': 'node_modules/\n' },
    "assert.deepEqual(fs.readFileSync('.gitignore', 'utf8').trim().split(/\\s+/).sort(), ['dist/', 'node_modules/']);",
  ),
];
