// Complex numbers in vector lanes. The layout that includes this defines `lanes`.

typedef struct {
    lanes re, im;
} Complex;

// z += (re + i im) w, for scalars or lanes re and im.
#define ADD_PRODUCT(z, re_, im_, w) \
    ((z).re += (re_) * (w).re, (z).re -= (im_) * (w).im, (z).im += (re_) * (w).im, (z).im += (im_) * (w).re)

INLINE Complex add_scaled(Complex a, real weight, Complex b) {
    a.re += weight * b.re, a.im += weight * b.im;
    return a;
}

// a + i^power b
INLINE Complex add_turned(Complex a, int power, Complex b) {
    switch (power & 3) {
        case 0: a.re += b.re, a.im += b.im; break;
        case 1: a.re -= b.im, a.im += b.re; break;
        case 2: a.re -= b.re, a.im -= b.im; break;
        default: a.re += b.im, a.im -= b.re;
    }
    return a;
}
