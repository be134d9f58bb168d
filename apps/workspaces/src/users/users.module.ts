import { Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { Service, tableExists } from '../services/service.js';
import { AccessTokens } from './access-tokens.js';
import { AuthenticateHandler, BearerGuard } from './authenticate.js';
import { CreateTokenAction, CreateTokenHandler } from './create-token.js';
import { GetProfileAction, GetProfileHandler } from './get-profile.js';
import { ListTokensAction, ListTokensHandler } from './list-tokens.js';
import { RegisterUserAction, RegisterUserHandler } from './register-user.js';
import { ReissueTokenAction, ReissueTokenHandler } from './reissue-token.js';
import { RevokeTokenAction, RevokeTokenHandler } from './revoke-token.js';
import { UpdateProfileAction, UpdateProfileHandler } from './update-profile.js';

@Service({
  code: 'users',
  name: 'Users and tokens',
  version: '1.0.0',
  health: tableExists('account'),
})
@Module({
  providers: [
    AccessTokens,
    AuthenticateHandler,
    CreateTokenHandler,
    GetProfileHandler,
    ListTokensHandler,
    RegisterUserHandler,
    ReissueTokenHandler,
    RevokeTokenHandler,
    UpdateProfileHandler,
  ],
  exports: [AccessTokens],
})
export class UsersModule {}

@Module({
  controllers: [
    CreateTokenAction,
    GetProfileAction,
    ListTokensAction,
    RegisterUserAction,
    ReissueTokenAction,
    RevokeTokenAction,
    UpdateProfileAction,
  ],
  providers: [{ provide: APP_GUARD, useClass: BearerGuard }],
})
export class UsersRoutes {}
