import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isForbidden, isListed, nameTarget, parseTarget } from '../server/shell/network/hosts.ts';
import { fuzz, makeProject } from './support/project.ts';

test.each([
  ['example.com', 'EXAMPLE.com.:443', true],
  ['example.com', 'a.example.com:443', false],
  ['*.example.com', 'a.b.example.com:80', true],
  ['*.example.com', 'example.com:443', false],
  ['*.example.com', 'badexample.com:443', false],
  ['example.com:8443', 'example.com:443', false],
  ['bücher.example', 'xn--bcher-kva.example:443', true],
  ['localhost:5432', '127.0.0.1:5432', true],
  ['127.0.0.1:5432', '[::1]:5432', true],
  ['localhost:5432', '0x7f.1:5432', true],
  ['localhost:5432', 'localhost:22', false],
  ['*', 'example.com:443', true],
  ['*', 'localhost:22', false],
  ['*.0.0.1', '10.0.0.1:22', false],
])('the entry %s allows %s: %s', (entry, target, isAllowed) => {
  expect(isListed([entry], parseTarget(target))).toBe(isAllowed);
});

test('the user is asked about a whole host, but about one port of their own machine', () => {
  const names = ['A.example:443', '127.0.0.1:5432', '[2001:DB8:0::1]:80'].map(parseTarget);
  expect(names.map(nameTarget)).toEqual(['a.example', 'localhost:5432', '[2001:db8::1]']);
});

test.each(['a@b:1', 'a/b:1', 'a b:1', 'a:99999', 'a\r\nb:1', ':1', '[x]:1'])(
  '%j is no host',
  (text) => expect(parseTarget(text)).toBeUndefined(),
);

const OWN = ['192.168.1.7', '2001:db8::7'];
const forbids = (host, entries = ['*']) => isForbidden({ host, port: 80 }, entries, OWN);

test.each(
  `127.0.0.1 127.9.9.9 0.0.0.0 169.254.169.254 100.100.100.200 168.63.129.16 192.168.1.7 ::1 :: fe80::1
   fe80::1%eth0 fd00:ec2::254 ::ffff:127.0.0.1 ::ffff:c0a8:107 64:ff9b::a9fe:a9fe 2002:7f00:1:: 2001:db8:0::7`.split(
    /\s+/,
  ),
)('no name leads to %s, unless that address is listed', (address) => {
  expect(forbids(address)).toBe(true);
});

test('a listed address, an intranet and the rest of the world can be reached', () => {
  expect(forbids('169.254.169.254', ['169.254.169.254'])).toBe(false);
  expect(forbids('169.254.169.254', ['169.254.169.254:81'])).toBe(true);
  expect(forbids('::ffff:127.0.0.1', ['localhost:80'])).toBe(false);
  expect(['10.1.2.3', '192.168.1.8', '192.0.2.1', 'fd12::1'].filter((one) => forbids(one))).toEqual(
    [],
  );
});

test('an IPv4 address is judged the same in each of its IPv6 forms', () => {
  const first = fc.constantFrom(0, 10, 127, 169, 192, 203);
  const bytes = fc.tuple(first, fc.constantFrom(0, 168, 254), fc.nat(255), fc.nat(255));
  fc.assert(
    fc.property(bytes, ([a, b, c, d]) => {
      const plain = [a, b, c, d].join('.');
      const hex = [a * 256 + b, c * 256 + d].map((half) => half.toString(16)).join(':');
      const forms = [`::ffff:${plain}`, `64:ff9b::${hex}`, `2002:${hex}::1`];
      expect(forms.map((form) => forbids(form))).toEqual(forms.map(() => forbids(plain)));
    }),
    fuzz(300),
  );
});

test.each(['https://example.com', '*example.com', 'a b'])(
  'the setting refuses %j',
  async (host) => {
    const p = await makeProject(
      {},
      { settings: { geminiEmacs: { confinement: { hosts: [host] } } } },
    );
    expect((await p.run(['-p', 'Go.'])).stderr).toMatch(/settings\.json.*expected a host, such as/);
  },
);
