package main

import "context"

// A method is one typed call that serves an operation.
type method struct {
	// serves reports whether a target has the method.
	serves func(target any) bool

	// bind returns pointers to fresh arguments, and the call that passes them.
	bind func() (arguments []any, call func(ctx context.Context, target any) (any, error))
}

// none stands for an argument or a result that a method does not have.
type none struct{}

func is[R any](target any) bool {
	_, ok := target.(R)
	return ok
}

// The functions below make a method of a method expression. The digit counts the
// arguments that the user gives. An "ask" has a result, a "do" has none, and a "fill"
// appends its result to a buffer.

func ask3[R, A, B, C, T any](f func(R, context.Context, A, B, C) (T, error)) method {
	return method{is[R], func() (arguments []any, call func(context.Context, any) (any, error)) {
		a, b, c := new(A), new(B), new(C)
		for _, argument := range []any{a, b, c} {
			if !is[*none](argument) {
				arguments = append(arguments, argument)
			}
		}
		return arguments, func(ctx context.Context, target any) (any, error) { return f(target.(R), ctx, *a, *b, *c) }
	}}
}

func ask2[R, A, B, T any](f func(R, context.Context, A, B) (T, error)) method {
	return ask3(func(r R, ctx context.Context, a A, b B, _ none) (T, error) { return f(r, ctx, a, b) })
}

func ask1[R, A, T any](f func(R, context.Context, A) (T, error)) method {
	return ask2(func(r R, ctx context.Context, a A, _ none) (T, error) { return f(r, ctx, a) })
}

func ask0[R, T any](f func(R, context.Context) (T, error)) method {
	return ask1(func(r R, ctx context.Context, _ none) (T, error) { return f(r, ctx) })
}

func do3[R, A, B, C any](f func(R, context.Context, A, B, C) error) method {
	return ask3(func(r R, ctx context.Context, a A, b B, c C) (none, error) { return none{}, f(r, ctx, a, b, c) })
}

func do2[R, A, B any](f func(R, context.Context, A, B) error) method {
	return do3(func(r R, ctx context.Context, a A, b B, _ none) error { return f(r, ctx, a, b) })
}

func do1[R, A any](f func(R, context.Context, A) error) method {
	return do2(func(r R, ctx context.Context, a A, _ none) error { return f(r, ctx, a) })
}

func do0[R any](f func(R, context.Context) error) method {
	return do1(func(r R, ctx context.Context, _ none) error { return f(r, ctx) })
}

func fill2[R, A, B, T any](f func(R, context.Context, []byte, A, B) (T, error)) method {
	return ask2(func(r R, ctx context.Context, a A, b B) (T, error) { return f(r, ctx, nil, a, b) })
}

func fill1[R, A, T any](f func(R, context.Context, []byte, A) (T, error)) method {
	return ask1(func(r R, ctx context.Context, a A) (T, error) { return f(r, ctx, nil, a) })
}

func fill0[R, T any](f func(R, context.Context, []byte) (T, error)) method {
	return ask0(func(r R, ctx context.Context) (T, error) { return f(r, ctx, nil) })
}
