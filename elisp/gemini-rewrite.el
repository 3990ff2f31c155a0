;;; gemini-rewrite.el --- Rewriting a passage in place  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; One request, with no tools and no conversation.  The result is shown beside
;; the passage, and its keys work only there, and not in the middle of typing.

;;; Code:

(require 'gemini-request)

(defconst gemini--rewrite-context 8000
  "How many characters before a passage, and after it, the model is shown.")

(cl-defstruct (gemini--rewrite (:copier nil))
  "A passage that is being rewritten."
  overlay
  (is-commit nil :documentation "Non-nil if it is the message for what is staged.")
  (passage nil :documentation "Its text when the model was last asked.")
  (rounds nil :documentation "Each instruction so far, with its result.")
  (shown nil :documentation "The overlays that show the last result."))

(defvar gemini-rewrite-map
  (let ((map (make-sparse-keymap)))
    (pcase-dolist (`(,key . ,command) '(("y" . gemini-rewrite-take) ("n" . gemini-rewrite-drop)
                                        ("r" . gemini-rewrite-refine)))
      (define-key map key `(menu-item "" ,command :filter gemini--unless-typing)))
    map)
  "Keys for a passage whose rewrite is shown.")

(defun gemini--unless-typing (command)
  "Return COMMAND, unless the key before this one was typed as text."
  (and (not (and (symbolp last-command)
                 (string-suffix-p "self-insert-command" (symbol-name last-command))))
       command))

(defun gemini--rewrite-bounds ()
  "Return the region, or else the defun or the paragraph at point."
  (let ((bounds (if (use-region-p)
                    (cons (region-beginning) (region-end))
                  (bounds-of-thing-at-point (if (derived-mode-p 'prog-mode) 'defun 'paragraph)))))
    (unless (and bounds (< (car bounds) (cdr bounds))) (user-error "Select the text to rewrite"))
    bounds))

;;;###autoload
(defun gemini-rewrite (instruction)
  "Have the region, or else the defun at point, rewritten by INSTRUCTION.
The result is shown in place.  With point in the passage:

\\{gemini-rewrite-map}"
  (interactive (progn (barf-if-buffer-read-only)
                      (gemini--rewrite-bounds)
                      (list (read-string
                             (if (use-region-p) "Rewrite the region: " "Rewrite this: ")))))
  (gemini--confirm-sending)
  (let ((bounds (gemini--rewrite-bounds)))
    (gemini--start-rewrite (car bounds) (cdr bounds) instruction)))

(defun gemini--start-rewrite (start end instruction &optional is-commit)
  "Have the text from START to END rewritten by INSTRUCTION.
IS-COMMIT means that the model is shown the log, and what is staged."
  (dolist (overlay (overlays-in start end))
    (when-let* ((earlier (overlay-get overlay 'gemini-rewrite))) (gemini--rewrite-end earlier)))
  (let ((rewrite (make-gemini--rewrite :is-commit (and is-commit t))))
    (setf (gemini--rewrite-overlay rewrite)
          (gemini--make-overlay start end 'gemini-rewrite rewrite 'evaporate t))
    (goto-char start)
    (setq deactivate-mark t)
    (gemini--rewrite-ask rewrite instruction)))

(defun gemini--rewrite-text (rewrite)
  "Return the text that the passage of REWRITE has now."
  (let ((overlay (gemini--rewrite-overlay rewrite)))
    (save-restriction
      (widen)
      (buffer-substring-no-properties (overlay-start overlay) (overlay-end overlay)))))

(defun gemini--rewrite-ask (rewrite instruction)
  "Ask for REWRITE, in the current buffer, with one more INSTRUCTION."
  (let* ((overlay (gemini--rewrite-overlay rewrite))
         (passage (gemini--rewrite-text rewrite))
         (is-commit (gemini--rewrite-is-commit rewrite))
         (around (lambda (from to)
                   ;; Git may have put a diff there, with files that the model must not see.
                   (if is-commit ""
                     (buffer-substring-no-properties (max (point-min) from) (min (point-max) to)))))
         (file (and (not is-commit) (buffer-file-name (buffer-base-buffer))))
         (conversation (gemini--running-conversation)))
    (gemini--rewrite-clear rewrite)
    (overlay-put overlay 'face 'shadow)
    (setf (gemini--rewrite-passage rewrite) passage)
    (with-current-buffer conversation (gemini--resend-key))
    (gemini--request
     (with-current-buffer conversation (gemini--agent)) "rewrite"
     (gemini--fields
      :name (buffer-name) :path (and file (gemini--path file)) :passage passage
      :isCommit is-commit
      :before (funcall around (- (overlay-start overlay) gemini--rewrite-context)
                       (overlay-start overlay))
      :after (funcall around (overlay-end overlay)
                      (+ (overlay-end overlay) gemini--rewrite-context))
      :rounds (vconcat (reverse (cons (list :instruction instruction)
                                      (gemini--rewrite-rounds rewrite)))))
     (apply-partially #'gemini--rewrite-answered rewrite instruction))
    (message "Gemini is rewriting...")))

(defun gemini--rewrite-answered (rewrite instruction answer failure)
  "Show ANSWER to INSTRUCTION for REWRITE, or after a FAILURE, the last result."
  (when-let* ((overlay (gemini--rewrite-overlay rewrite))
              (buffer (overlay-buffer overlay)))
    (when-let* ((text (plist-get answer :text)))
      (push (list :instruction instruction :result text) (gemini--rewrite-rounds rewrite)))
    (if-let* ((result (plist-get (car (gemini--rewrite-rounds rewrite)) :result)))
        (with-current-buffer buffer
          (overlay-put overlay 'face nil)
          (overlay-put overlay 'keymap gemini-rewrite-map)
          (overlay-put overlay 'modification-hooks '(gemini--rewrite-changing))
          (setf (gemini--rewrite-shown rewrite)
                (gemini--show-change (list (overlay-start overlay) (overlay-end overlay) result)
                                     (and (equal (gemini--rewrite-text rewrite)
                                                 (gemini--rewrite-passage rewrite))
                                          (plist-get answer :words))))
          (overlay-put overlay 'before-string
                       (concat (and (not (memq (char-before (overlay-start overlay)) '(nil ?\n)))
                                    "\n")
                               (gemini--describe-keys '(("y" . "take") ("n" . "drop")
                                                        ("r" . "refine")))
                               "\n"))
          (gemini--rewrite-scroll overlay result))
      (delete-overlay overlay))
    (message "%s" (cond ((and (plist-get answer :text) (gemini--take-commit-message rewrite))
                         "That is the model's message; undo brings back yours")
                        ((plist-get answer :text) (format "The rewrite is ready in %s" buffer))
                        ((plist-get failure :message))
                        (t "The rewrite was interrupted")))))

(defun gemini--take-commit-message (rewrite)
  "Take REWRITE and return t, if it is of a commit message that was not edited.
Shown in an overlay, it would look like the message but not be committed."
  (let ((overlay (gemini--rewrite-overlay rewrite)))
    (with-current-buffer (overlay-buffer overlay)
      (when (and (gemini--rewrite-is-commit rewrite)
                 (equal (gemini--rewrite-text rewrite) (gemini--rewrite-passage rewrite)))
        (undo-boundary)
        (save-excursion (goto-char (overlay-start overlay)) (gemini-rewrite-take))
        t))))

(defun gemini--rewrite-scroll (overlay result)
  "Bring RESULT into sight below OVERLAY, if point is still in that."
  (when-let* ((window (get-buffer-window))
              ((<= (overlay-start overlay) (window-point window) (overlay-end overlay))))
    (let ((lines (+ (count-lines (window-start window) (overlay-end overlay))
                    (length (split-string result "\n")))))
      (when (>= lines (window-body-height window))
        (set-window-start window (save-excursion (goto-char (overlay-start overlay))
                                                 (line-beginning-position)))))))

(defun gemini--rewrite-clear (rewrite)
  "Stop showing the result of REWRITE."
  (mapc #'delete-overlay (gemini--rewrite-shown rewrite))
  (dolist (property '(keymap before-string modification-hooks))
    (overlay-put (gemini--rewrite-overlay rewrite) property nil)))

(defun gemini--rewrite-end (rewrite)
  "Remove every overlay of REWRITE."
  (gemini--rewrite-clear rewrite)
  (delete-overlay (gemini--rewrite-overlay rewrite)))

(defun gemini--rewrite-changing (overlay is-after start end &rest _)
  "End the rewrite of OVERLAY, if the change from START to END covers it.
This is done before the change, so not when IS-AFTER."
  (when (and (not is-after) (<= start (overlay-start overlay) (overlay-end overlay) end))
    (gemini--rewrite-end (overlay-get overlay 'gemini-rewrite))))

(defun gemini--rewrite-here ()
  "Return the rewrite at point."
  (or (get-char-property (point) 'gemini-rewrite) (user-error "No rewrite is shown here")))

(defun gemini-rewrite-take ()
  "Put the rewrite at point in place of its passage, as one undo step."
  (interactive)
  (let* ((rewrite (gemini--rewrite-here))
         (overlay (gemini--rewrite-overlay rewrite)))
    (unless (equal (gemini--rewrite-text rewrite) (gemini--rewrite-passage rewrite))
      (user-error "You have edited this passage since; r asks again, and n drops the rewrite"))
    (replace-region-contents (overlay-start overlay) (overlay-end overlay)
                             (lambda () (plist-get (car (gemini--rewrite-rounds rewrite)) :result))
                             0.5)
    (gemini--rewrite-end rewrite)))

(defun gemini-rewrite-drop ()
  "Leave the passage at point as it is."
  (interactive)
  (gemini--rewrite-end (gemini--rewrite-here)))

(defun gemini-rewrite-refine (instruction)
  "Have the rewrite at point done again, with a further INSTRUCTION."
  (interactive (list (and (gemini--rewrite-here) (read-string "Refine it: "))))
  (gemini--rewrite-ask (gemini--rewrite-here) instruction))

(provide 'gemini-rewrite)
;;; gemini-rewrite.el ends here
