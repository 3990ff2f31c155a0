;;; gemini-reveal.el --- Show all the text of a buffer for a while  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Narrowing, folds and hidden link markup could each keep a change out of
;; sight.  They are put out of action, not removed, so they come back as they
;; were.

;;; Code:

(defun gemini--reveal ()
  "Show all of the current buffer's text as it is.
Return a function that hides again what was hidden."
  (let ((buffer (current-buffer))
        (narrowing (and (buffer-narrowed-p) (list (point-min-marker) (point-max-marker))))
        (invisibility buffer-invisibility-spec)
        (selective selective-display)
        (cover (progn (widen) (make-overlay (point-min) (point-max) nil nil t))))
    (setq buffer-invisibility-spec nil
          selective-display nil)
    ;; A display property that does nothing outranks those that replace text.
    (overlay-put cover 'display '(raise 0))
    (overlay-put cover 'priority most-positive-fixnum)
    (add-hook 'jit-lock-functions #'decompose-region 90 t)
    (font-lock-flush)
    (lambda ()
      (delete-overlay cover)
      (when (buffer-live-p buffer)
        (with-current-buffer buffer
          (setq buffer-invisibility-spec invisibility
                selective-display selective)
          (remove-hook 'jit-lock-functions #'decompose-region t)
          (font-lock-flush)
          (when narrowing (apply #'narrow-to-region narrowing)))))))

(provide 'gemini-reveal)
;;; gemini-reveal.el ends here
