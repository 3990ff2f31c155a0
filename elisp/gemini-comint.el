;;; gemini-comint.el --- Comint's keys, for a transcript  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Comint finds prompts and output by fields and markers that a transcript does
;; not have, so its commands are remapped to these.

;;; Code:

(require 'gemini-transcript)

(defun gemini--remap-comint (map)
  "Have MAP run our commands for Comint's."
  (define-key map [remap comint-previous-prompt] #'gemini-previous-prompt)
  (define-key map [remap comint-next-prompt] #'gemini-next-prompt)
  (define-key map [remap comint-show-output] #'gemini-show-output)
  (define-key map [remap comint-delete-output] #'gemini-delete-output)
  (define-key map [remap comint-clear-buffer] #'gemini-clear-buffer)
  (define-key map [remap comint-write-output] #'gemini-write-output)
  (dolist (command '(comint-stop-subjob comint-quit-subjob))
    (define-key map (vector 'remap command) 'gemini-interrupt)))

(defun gemini--prompt-positions ()
  "Return where each prompt begins, the one that is being typed last."
  (let ((at (point-min)) (found nil))
    (while (setq at (text-property-any at gemini--end 'gemini-prompt t))
      (push (+ at 2) found)
      (setq at (1+ at)))
    (nreverse (cons (marker-position gemini--input-start) found))))

(defun gemini-previous-prompt (count)
  "Go to the COUNTth prompt before point."
  (interactive "p" gemini-shell-mode)
  (if (< count 0)
      (gemini-next-prompt (- count))
    (let ((earlier (seq-filter (lambda (at) (< at (min (point) gemini--input-start)))
                               (gemini--prompt-positions))))
      (goto-char (or (car (last earlier count)) (point))))))

(defun gemini-next-prompt (count)
  "Go to the COUNTth prompt after point."
  (interactive "p" gemini-shell-mode)
  (if (< count 0)
      (gemini-previous-prompt (- count))
    (goto-char (or (nth (1- count)
                        (seq-filter (lambda (at) (> at (point))) (gemini--prompt-positions)))
                   (point-max)))))

(defun gemini--output-start ()
  "Return where the answer to the last prompt begins."
  (if-let* ((prompt (cadr (reverse (gemini--prompt-positions)))))
      (save-excursion (goto-char prompt) (forward-line) (min (point) gemini--end))
    (point-min)))

(defun gemini-show-output ()
  "Show the answer to the last prompt from its start."
  (interactive nil gemini-shell-mode)
  (push-mark)
  (goto-char (gemini--output-start))
  (set-window-start nil (point)))

(defun gemini-write-output (file)
  "Write the answer to the last prompt to FILE."
  (interactive "FWrite the answer to: " gemini-shell-mode)
  (write-region (gemini--output-start) gemini--end file nil nil nil t))

(defun gemini-delete-output ()
  "Remove the answer to the last prompt from the buffer.  The model remembers it."
  (interactive nil gemini-shell-mode)
  (gemini--delete-transcript (gemini--output-start)))

(defun gemini-clear-buffer ()
  "Remove the conversation from the buffer.  The model remembers it, until /clear."
  (interactive nil gemini-shell-mode)
  (gemini--delete-transcript 1))

(provide 'gemini-comint)
;;; gemini-comint.el ends here
