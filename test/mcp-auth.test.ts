import { createHash } from 'node:crypto';
import { statSync } from 'node:fs';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { expect, test } from 'vitest';
import { defaultCredentials, freePort, serve } from './support/http.ts';
import { makeProject, shown } from './support/project.ts';

const TOKENS = '~/.gemini/mcp-oauth-tokens.json';

/** An MCP server that wants `state.valid` as its token, and the OAuth server that issues them. */
async function protectedServer(valid) {
  const state = { valid, issued: 0, refresh: undefined, seen: [], asked: undefined };
  const issue = () => ({
    access_token: (state.valid = `access-${++state.issued}`),
    refresh_token: (state.refresh = `refresh-${state.issued}`),
    token_type: 'Bearer',
    expires_in: 3600,
  });
  const base = await serve(async ({ request, response, url, body }) => {
    const form = new URLSearchParams(body);
    switch (url.pathname) {
      case '/metadata':
        return {
          resource: `${base}/mcp`,
          authorization_servers: [base],
          scopes_supported: ['read'],
        };
      case '/.well-known/oauth-authorization-server':
        return {
          issuer: base,
          authorization_endpoint: `${base}/authorize`,
          token_endpoint: `${base}/token`,
          registration_endpoint: `${base}/register`,
          response_types_supported: ['code'],
          code_challenge_methods_supported: ['S256'],
        };
      case '/register':
        state.registered = JSON.parse(body);
        return { ...JSON.parse(body), client_id: 'registered' };
      case '/authorize':
        state.asked = Object.fromEntries(url.searchParams);
        return response
          .writeHead(302, {
            location: `${state.asked.redirect_uri}?code=the-code&state=${state.asked.state}&iss=${state.issuer ?? base}`,
          })
          .end();
      case '/token': {
        const proof = createHash('sha256')
          .update(form.get('code_verifier') ?? '')
          .digest('base64url');
        const isGood = form.has('code')
          ? proof === state.asked.code_challenge
          : form.get('refresh_token') === state.refresh;
        response.statusCode = isGood ? 200 : 400;
        return isGood ? issue() : { error: 'invalid_grant' };
      }
      default: {
        state.seen.push(request.headers.authorization);
        if (request.headers.authorization !== `Bearer ${state.valid}`) {
          return response
            .writeHead(401, { 'www-authenticate': `Bearer resource_metadata="${base}/metadata"` })
            .end();
        }
        if (state.needs && !state.asked.scope.includes(state.needs)) {
          const challenge = `Bearer error="insufficient_scope", scope="${state.needs}", resource_metadata="${base}/metadata"`;
          return response.writeHead(403, { 'www-authenticate': challenge }).end();
        }
        const [server, transport] = [
          new McpServer({ name: 'safe', version: '1' }),
          new StreamableHTTPServerTransport({}),
        ];
        server.registerTool('open', {}, () => ({ content: [{ type: 'text', text: 'Opened.' }] }));
        await server.connect(transport);
        return transport.handleRequest(request, response, body ? JSON.parse(body) : undefined);
      }
    }
  });
  return { state, base, url: `${base}/mcp` };
}

async function signIn(session) {
  for await (const { text = '' } of session.sendStream('/mcp auth safe')) {
    if (text.startsWith('To sign in')) await fetch(/open (\S+)/.exec(text)[1]);
  }
}

test('OAuth is discovered, registered, proved with PKCE, stored privately, refreshed and given up', async () => {
  const { state, url } = await protectedServer();
  const p = await makeProject({}, { settings: { mcpServers: { safe: { url, trust: true } } } });
  const use = p.tools();
  expect(await shown(use.session, '/mcp auth')).toMatch(
    /needs you to sign in[^]*\n\/mcp auth safe$/,
  );
  await signIn(use.session);
  expect(state.asked).toMatchObject({ client_id: 'registered', scope: 'read', resource: url });
  expect(await use('mcp_safe_open')).toBe('Opened.');
  expect(statSync(p.path(TOKENS)).mode & 0o777).toBe(0o600);

  state.valid = 'rotated';
  expect(await p.tools()('mcp_safe_open')).toBe('Opened.');
  expect(state.issued).toBe(2);
  state.valid = state.refresh = 'revoked';
  expect(await use('mcp_safe_open')).toContain('/mcp auth safe');
  expect(JSON.parse(p.read(TOKENS))).toEqual([]);
});

test('a further scope is added to those granted, and an answer from another issuer is refused', async () => {
  const { state, url } = await protectedServer();
  const p = await makeProject({}, { settings: { mcpServers: { safe: { url, trust: true } } } });
  const use = p.tools();
  await signIn(use.session);
  expect(state.registered.application_type).toBe('native');
  state.needs = 'write';
  expect(await use('mcp_safe_open')).toContain('/mcp auth safe');
  await signIn(use.session);
  expect(state.asked.scope.split(' ').toSorted()).toEqual(['read', 'write']);
  expect(await use('mcp_safe_open')).toBe('Opened.');
  state.issuer = 'https://example.com';
  await expect(
    signIn(
      p.session({
        settings: { mcpServers: { safe: { url, oauth: { issuer: new URL(url).origin } } } },
      }),
    ),
  ).rejects.toThrow(/issuer/i);
});

test('a client and endpoints from the settings are used as they are', async () => {
  const { state, base, url } = await protectedServer();
  const redirectUri = `http://localhost:${await freePort()}/back`;
  const oauth = {
    clientId: 'mine',
    authorizationUrl: `${base}/authorize`,
    tokenUrl: `${base}/token`,
    scopes: ['a', 'b'],
    audiences: ['c'],
    redirectUri,
  };
  const use = (
    await makeProject(
      {},
      { settings: { mcpServers: { safe: { httpUrl: url, oauth, trust: true } } } },
    )
  ).tools();
  await signIn(use.session);
  expect(state.asked).toMatchObject({
    client_id: 'mine',
    scope: 'a b',
    audience: 'c',
    redirect_uri: redirectUri,
  });
  expect(await use('mcp_safe_open')).toBe('Opened.');
});

test("Gemini CLI's expired token is refreshed, and never sent to another address", async () => {
  const { state, base, url } = await protectedServer();
  state.refresh = 'theirs';
  const stored = {
    serverName: 'safe',
    token: { accessToken: 'old', refreshToken: 'theirs', expiresAt: 1 },
    clientId: 'x',
    tokenUrl: `${base}/token`,
    mcpServerUrl: url,
  };
  const p = await makeProject({ [TOKENS]: [stored] });
  const use = (address) =>
    p.tools({ settings: { mcpServers: { safe: { httpUrl: address, trust: true } } } })(
      'mcp_safe_open',
    );
  await use(`${base}/other`);
  expect(state.seen).toEqual([undefined]);
  expect(await use(url)).toBe('Opened.');
});

test.each([
  ['fixed', { headers: { Authorization: 'Bearer ${FIXED}' } }],
  ['test-token', { authProviderType: 'google_credentials', oauth: { scopes: ['email'] } }],
  [
    'id:robot@example.com:app',
    {
      authProviderType: 'service_account_impersonation',
      targetAudience: 'app',
      targetServiceAccount: 'robot@example.com',
    },
  ],
])('a server gets the token %s from its provider', async (token, settings) => {
  const { url } = await protectedServer(token);
  const p = await makeProject(
    {},
    { settings: { mcpServers: { safe: { httpUrl: url, trust: true, ...settings } } } },
  );
  const iam = await serve(({ request, url: { pathname }, body }) => ({
    token:
      request.headers.authorization === 'Bearer test-token' &&
      `id:${/([^/]+):generateIdToken$/.exec(pathname)[1]}:${JSON.parse(body).audience}`,
  }));
  Object.assign(p.env, await defaultCredentials(p), {
    FIXED: 'fixed',
    CLOUDSDK_API_ENDPOINT_OVERRIDES_IAMCREDENTIALS: iam,
  });
  expect(await p.tools()('mcp_safe_open')).toBe('Opened.');
});
